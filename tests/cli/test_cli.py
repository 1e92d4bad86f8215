"""The command line, from files to files."""

import socket
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import pyinla_lite
from pyinla_lite import Graph, inla
from pyinla_lite.cli import main
from pyinla_lite.cli.results import FILES

CODES = ["01", "02", "=1+1", "04", "05", "06"]
MAP = geopandas.GeoDataFrame(
    {"code": CODES, "y": [3, 9, 14, 2, 6, 11], "E": [5.5, 6, 7, 4, 6.5, 8], "id": range(1, 7)},
    geometry=[box(i % 3, i // 3, i % 3 + 1, i // 3 + 1) for i in range(6)],
    crs=32617,
)
DATA = pd.DataFrame(MAP.drop(columns="geometry")).iloc[::-1]
FORMULA = "y ~ f(code, model='besag', graph=g, prior='pc.prec')"
MODEL = ["--family", "poisson", "--E", "E"]
SPATIAL = ["data.csv", "--formula", FORMULA, *MODEL, "--graph", "map.gpkg"]
PLAIN = ["data.csv", "--formula", "y ~ 1", *MODEL]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MAP.to_file("map.gpkg")
    DATA.to_csv("data.csv", sep=";", decimal=",", index=False)
    Graph.from_polygons(MAP).write("map.graph")
    return tmp_path


@pytest.fixture
def blank_figures(monkeypatch):
    """The report's figures have their own tests, and take most of the time."""
    monkeypatch.setattr("pyinla_lite.report.markup.figure", lambda *args: "")
    monkeypatch.setattr("pyinla_lite.report.page.figure", lambda *args: "")


def test_a_table_and_a_map_give_a_folder_of_results(folder, capsys, blank_figures):
    assert main(["fit", *SPATIAL, "--id", "code", "--out", "out/first"]) == 0
    out, direct = (
        folder / "out/first",
        inla(FORMULA, DATA, "poisson", E="E", env={"g": Graph.from_polygons(MAP, "code")}),
    )
    assert str(direct) in capsys.readouterr().out
    assert sorted(path.name for path in out.iterdir()) == sorted(FILES)
    risks = direct.summary_fitted_values["mean"]
    areas = geopandas.read_file(out / "areas.gpkg")
    assert list(areas.ID) == CODES and areas.geometry.geom_equals(MAP.geometry).all() and areas.crs == MAP.crs
    assert np.allclose(areas.fitted_mean, risks.sort_index())
    assert np.allclose(pd.read_csv(out / "fitted.csv").fitted_mean, risks)
    assert np.allclose(pyinla_lite.load(out / "fit.inla").summary_fixed, direct.summary_fixed)
    for name in ("areas.csv", "random.csv", "fitted.csv"):
        assert "'=1+1" in (out / name).read_text("utf-8")

    (out / "mine.txt").write_text("kept")
    assert main(["fit", *PLAIN, "--out", "out/first", "--force"]) == 0
    assert (out / "mine.txt").exists() and not (out / "areas.gpkg").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        SPATIAL,
        ["map.gpkg", "--formula", FORMULA, *MODEL],
        ["data.csv", "--formula", FORMULA.replace("code", "id"), *MODEL, "--graph", "map.graph"],
    ],
)
def test_every_source_of_a_graph_gives_one_answer(folder, capsys, arguments):
    direct = inla(FORMULA, DATA, "poisson", E="E", env={"g": Graph.from_polygons(MAP, "code")})
    assert main(["fit", *arguments]) == 0
    assert f"Marginal log-likelihood: {direct.mlik:.2f}" in capsys.readouterr().out
    assert len(list(folder.iterdir())) == 3


def test_earlier_results_are_noticed_before_fitting(folder, capsys, monkeypatch):
    monkeypatch.setattr(sys.modules["pyinla_lite.cli.fit"], "inla", None)
    (folder / "report.html").write_text("earlier")
    assert main(["fit", *PLAIN, "--out", "."]) == 1
    assert "--force" in capsys.readouterr().err and (folder / "report.html").read_text() == "earlier"
    DATA.to_csv("fitted.csv")
    assert main(["fit", "fitted.csv", *PLAIN[1:], "--out", ".", "--force"]) == 1
    assert "an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", *PLAIN[1:]], "no file 'absent.csv'"),
        ([*PLAIN, "--family", "poison"], "Did you mean 'poisson'"),
        ([*PLAIN, "--formula", "y ~ (E"], "("),
        ([*PLAIN, "--E", "expected"], "'expected'"),
        ([*PLAIN, "--out", "data.csv/out"], "not a folder"),
        ([*PLAIN, "--graph", "map.gpkg"], "does not use the graph"),
        ([*PLAIN, "--control-inla", '{"stratgy": "ep"}'], "Did you mean 'strategy'"),
        (SPATIAL[:-2], "Add --graph"),
        ([*SPATIAL, "--id", "Code"], "Did you mean 'code'"),
        ([*SPATIAL, "--graph", "data.csv"], "no polygons"),
        ([*SPATIAL, "--graph", "map.graph"], "'=1+1'"),
    ],
)
def test_an_error_is_one_message(folder, capsys, arguments, message):
    assert main(["fit", "--out", "out", *arguments]) == 1
    printed = capsys.readouterr()
    assert not printed.out and printed.err.startswith("error: ") and message in printed.err
    assert not (folder / "out").exists()


def test_dropped_rows_and_warnings_reach_the_results(folder, capsys, blank_figures):
    DATA.assign(x=[1, 2, None, 4, 3, 5], town="Coruña").to_csv("data.csv", index=False, encoding="cp1252")
    arguments = ["fit", *PLAIN, "--formula", "y ~ x", "--graph", "map.gpkg", "--id", "code", "--out", "out"]
    assert main(arguments) == 1 and "--na-action 'omit'" in capsys.readouterr().err
    assert main([*arguments, "--na-action", "omit"]) == 0
    assert "cp1252" in (folder / "out/report.html").read_text("utf-8")
    assert pd.read_csv("out/fitted.csv").fitted_mean.isna().tolist() == [i == 2 for i in range(6)]
    assert pd.read_csv("out/areas.csv").fitted_mean.isna().tolist() == [i == 3 for i in range(6)]


def test_a_fit_that_did_not_converge_has_its_own_status(capsys, monkeypatch):
    fit = inla("y ~ 1", DATA, "poisson")
    fit.convergence.converged = False
    monkeypatch.setattr(sys.modules["pyinla_lite.cli.fit"], "inla", lambda *args, **options: fit)
    assert main(["fit", *PLAIN]) == 3 and "DID NOT CONVERGE" in capsys.readouterr().out


def test_the_process_exits_with_the_status():
    run = subprocess.run(
        [sys.executable, "-m", "pyinla_lite.cli", "fit", "absent.csv", *PLAIN[1:]], capture_output=True
    )
    assert (run.returncode, run.stderr.strip()) == (1, b"error: There is no file 'absent.csv'.")


def test_the_demo_needs_no_network(folder, capsys, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", None)
    monkeypatch.setattr(socket, "getaddrinfo", None)
    assert main(["demo"]) == 0
    printed = capsys.readouterr()
    assert "667 deaths in 100 counties" in printed.out and "compiles" in printed.out and not printed.err
    assert all(printed.out.count(name) >= 2 for name in ("negative binomial", "gamma-count", "beta-binomial"))
    for name in ("risk-map", "pit", "cpo"):
        assert (folder / "pyinla-lite-demo" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
