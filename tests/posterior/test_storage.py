import io
import json
import os
import pickle
import subprocess
import sys
import uuid
import warnings
import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pyinla_lite import Graph, InlaWarning, InputError, inla, load
from pyinla_lite.posterior import archive
from pyinla_lite.posterior.restored import TABLES
from validation.saved_fits import FOLDER, MODELS, fitted, tables

DATA, NEW = tables()


def everything(fit):
    """Whatever a user can read from a fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlaWarning)
        draws, cpo = fit.sample(5, seed=1), fit.cpo
        frames = [*(getattr(fit, name) for name in TABLES), *fit.summary_random.values(), fit.predict(NEW)]
        frames += [
            draws.linear_predictor,
            draws.hyperpar,
            *(s.summary_fixed for s in fit.first_stage.values()),
        ]
        rows = [
            cpo.cpo,
            cpo.pit,
            cpo.pit_mid,
            cpo.failure,
            cpo.refitted,
            fit.dic.local_dic,
            fit.waic.local_waic,
        ]
        scalars = [fit.mlik, fit.dic.dic, *(m.ppf(0.3) for m in fit.marginals_fixed.values())]
        return [*frames, pd.DataFrame(np.array(rows)), pd.DataFrame([[*scalars, str(fit), fit.convergence]])]


def assert_same(found, expected):
    for one, other in zip(everything(found), everything(expected), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.inla"
    fitted("rhz").save(path)
    return path


def rewritten(source, target, change=lambda manifest: None, **members):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        manifest = json.loads(old.read("fit.json"))
        change(manifest)
        for name in old.namelist():
            new.writestr(
                name, json.dumps(manifest) if name == "fit.json" else members.get(name, old.read(name))
            )
    return target


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_fit_is_the_original(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "one")
    load(tmp_path / "one").save(tmp_path / "two")
    assert_same(pickle.loads(pickle.dumps(load(tmp_path / "two"))), fit)


@pytest.mark.parametrize("name", MODELS)
def test_files_of_format_1_still_open_whole(name):
    fit, expected = load(FOLDER / f"{name}.1.inla"), pd.read_csv(FOLDER / f"{name}.1.csv", index_col=0)
    assert ((fit.predict(NEW, "link") - expected).abs().max(axis=1) < 0.05 * expected.sd).all()
    draws, table = fit.sample(500, seed=0).linear_predictor, fit.summary_linear_predictor
    assert ((draws.mean() - table["mean"]).abs() < 0.25 * table.sd).all() and "DIC" in str(fit)


def test_a_new_process_needs_neither_the_graph_file_nor_the_variables(tmp_path):
    Graph.lattice(3, 3).write(path := tmp_path / "map.graph")
    z, exposure = DATA.x.to_numpy().copy(), DATA["pop"].to_numpy().copy()
    fit = inla("y ~ z + f(area, model='besag', graph=path, prior='pc.prec')", DATA, "poisson", E=exposure)
    path.unlink()
    z[:], exposure[:] = 0, 1
    fit.save(tmp_path / "fit")
    use = (
        "print(fit, fit.predict({'z': 1, 'area': 4}).values.tolist(), fit.sample(2, 0).fixed.values.tolist())"
    )
    program = f"import sys, pyinla_lite; fit = pyinla_lite.load(sys.argv[1]); {use}"
    command = [sys.executable, "-X", "utf8", "-W", "error::UserWarning", "-c", program, tmp_path / "fit"]
    there = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    here = fit.predict({"z": 1, "area": 4}).values.tolist(), fit.sample(2, 0).fixed.values.tolist()
    assert there == "{} {} {}\n".format(fit, *here)


def test_polygons_come_back(carolina, carolina_fit, tmp_path):
    carolina_fit.save(tmp_path / "fit")
    graph, original = load(tmp_path / "fit")._model.terms[0].graph, carolina[1]
    assert (
        graph.geometry.geom_equals_exact(original.geometry, 0).all()
        and graph.geometry.crs == original.geometry.crs
    )


def test_labels_and_columns_of_every_type_come_back():
    days = pd.to_datetime(["2020-01-01", None, "2021-03-04"])
    columns = {
        "text": ["a", None, "é"], "mixed": [1, "1", (2, 3.5)], "nullable": pd.array([1, None, 3]),
        "string": pd.array(["a", None, "c"]), "cut": pd.cut([1, 2, 3], [0, 1.5, 3]), "day": days,
        "zoned": days.tz_localize("Europe/Oslo"), "month": days.to_period("M"), "gap": days - days[0],
        "odd": [date(2020, 1, 2), Decimal("1.10"), uuid.UUID(int=7)], 5: [np.inf, np.nan, 0.1],
    }  # fmt: skip
    table = pd.DataFrame(columns, pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 1, 2]], names=["u", None]))
    archive.write(file := io.BytesIO(), [table, {(1, 2): range(3)}, sparse.eye_array(2)], {}, "0")
    found = archive.read(file, "it", archive.Absent)
    pd.testing.assert_frame_equal(found[0], table)
    assert found[1] == {(1, 2): range(3)} and (found[2].toarray() == np.eye(2)).all()


def test_functions_are_left_out_and_can_be_given_back(tmp_path):
    env = {"twice": lambda v: 2 * v, "flat": lambda theta: -(theta**2) / 2}
    fit = inla("y ~ twice(x) + f(area, prior=flat)", DATA, "poisson", E="pop", env=env)
    with pytest.warns(InlaWarning, match="lacks 'twice', 'flat'"):
        fit.save(tmp_path / "fit")
    bare = load(tmp_path / "fit")
    assert str(bare) == str(fit) and bare.sample(3, 0).fixed.equals(fit.sample(3, 0).fixed)
    with pytest.raises(InputError, match="needs 'twice', which is code"):
        bare.predict(NEW)
    assert_same(load(tmp_path / "fit", env), fit)
    with pytest.raises(InputError, match="Did you mean 'twice'"):
        load(tmp_path / "fit", {"twise": abs})


def replaced(old, new):
    def change(manifest):
        assert old in json.dumps(manifest)
        manifest.update(json.loads(json.dumps(manifest).replace(old, new)))

    return change


def test_a_model_that_cannot_be_built_keeps_its_tables(saved, tmp_path):
    path = rewritten(saved, tmp_path / "fit", replaced('"poisson"', '"plugin"'))
    with pytest.warns(InlaWarning, match="Only the tables.*Unknown family"):
        fit = load(path)
    assert str(fit) == str(load(saved)) and fit.summary_random["area"].equals(
        load(saved).summary_random["area"]
    )
    with pytest.raises(InputError, match="only its tables"):
        fit.predict(NEW)


def test_points_that_do_not_suit_the_model_are_worked_out_again(saved, tmp_path):
    path = rewritten(saved, tmp_path / "fit", replaced('["likelihood", -', '["likelihood", '))
    assert np.allclose(load(path).predict(NEW), load(saved).predict(NEW), rtol=0.01)
    with pytest.warns(InlaWarning, match="no longer give its results"):
        load(rewritten(saved, path, replaced('["E", "pop"]', '["E", 3]')))


def test_a_loaded_formula_reads_no_file(saved, tmp_path):
    Graph.lattice(3, 3).write(tmp_path / "map.graph")
    change = replaced("graph=g", f"graph='{(tmp_path / 'map.graph').as_posix()}'")
    with pytest.warns(InlaWarning, match="does not hold the graph"):
        load(rewritten(saved, tmp_path / "fit", change))


def test_bad_files_get_a_clear_error(saved, tmp_path):
    whole, path, objects = saved.read_bytes(), tmp_path / "bad", io.BytesIO()
    flipped = whole.replace(DATA.x.to_numpy().tobytes(), (2 * DATA.x).to_numpy().tobytes())
    for content, message in [
        (b"", "is empty"),
        (pickle.dumps([1]), "not a fit saved"),
        (flipped, "damaged"),
        *((whole[:size], "truncated") for size in (3, 100, len(whole) // 2, len(whole) - 1)),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load(path)
    np.savez(tmp_path / "other.npz", x=[1])
    np.save(objects, np.array([{}], object))
    for file, message in [
        (tmp_path / "other.npz", "not a fit saved"),
        (tmp_path / "nowhere", "cannot be read"),
        (
            rewritten(saved, tmp_path / "newer", lambda manifest: manifest.update(version=2)),
            "format 2.*upgrade",
        ),
        (rewritten(saved, tmp_path / "pickled", **{"arrays/0.npy": objects.getvalue()}), "damaged"),
        (rewritten(saved, tmp_path / "hollow", lambda manifest: manifest.update(content=[])), "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            load(file)


def test_a_failed_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    fit = load(saved)
    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    for path, message in [("fit", "No space left"), ("no/folder", "could not be saved"), ("", "is a folder")]:
        with pytest.raises(InputError, match=message):
            fit.save(tmp_path / path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
