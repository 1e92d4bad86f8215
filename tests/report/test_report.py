"""The report: its numbers, its words, and how a browser shows it."""

import html
import re
import shutil
import subprocess

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

from pyinla_lite import Graph, InputError, inla, load
from pyinla_lite.likelihoods.base import FAMILIES

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
ODD = ["<b>x</b>", "=1+1", r"$\a$", '"><script>document.title="run"</script>']
NAMES = [*ODD, *(f"area {i}" for i in range(12))]
MAP = Graph.from_polygons(
    geopandas.GeoSeries([box(i % 4, i // 4, i % 4 + 1, i // 4 + 1) for i in range(16)], NAMES)
)
SPATIAL = "f(area, model='besag', graph=MAP, hyper=list(prec=list(initial=1, fixed=TRUE)))"
DATA = pd.DataFrame({"area": NAMES, "x": np.sin(np.arange(16)), "E": 10.0, "N": 60})
DATA["y"] = [30, 25, 28, 22, 9, 12, 7, 10, 5, 8, 6, 9, 4, 0, 7, 3]
DATA["share"], DATA["dead"], DATA["time"] = (DATA.y + 1) / 60, DATA.y % 4 > 0, 10 / (DATA.y + 1)


def words(text):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", text, flags=re.S)).split())


@pytest.fixture(scope="module")
def odd_page(tmp_path_factory):
    data = DATA.assign(kind=["!", "<i>k</i>"] * 8)
    fit = inla("y ~ kind + f(area, model='bym2', graph=MAP)", data, "poisson", E="E")
    return fit, fit.report(tmp_path_factory.mktemp("report") / "é.html", title="<u>Deaths</u>")


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """A report's words. To save time its maps are left blank, and its other plots built but not rendered."""
    monkeypatch.setattr("pyinla_lite.report.maps.area_map", lambda *args, ax, **options: ax)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
    return lambda fit, **options: words(fit.report(tmp_path / "report.html", **options).read_text("utf-8"))


def test_the_page_has_every_part(odd_page):
    fit, path = odd_page
    text = words(path.read_text("utf-8"))
    ratio = np.exp(fit.summary_fixed.iloc[1][["0.5quant", "0.025quant", "0.975quant"]])
    for part in (
        "y is a Poisson count",
        "the standard deviation exceeds 1 with probability 0.01",
        "kind<i>k</i> " + " ".join(f"{value:.3f}" for value in ratio),
        "Fitted relative risk",
        "probability that the relative risk > 1",
        "Density of Phi for area",
        f"DIC {fit.dic.dic:.2f}",
        "PIT",
        "Moran's I of the areas' residuals is",
        "Converged yes",
        *ODD,
    ):
        assert part in text


def test_the_page_needs_nothing_else_and_names_stay_text(odd_page):
    source = odd_page[1].read_text("utf-8")
    assert not re.search(r"<(script|link|b|i|u)\b|https?:|url\(|@import", source)
    assert source.count("<img") == source.count('<img src="data:image/png;base64,') >= 10


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_browser_shows_it_on_a_narrow_screen(odd_page, tmp_path):
    probe = """<iframe width="400" srcdoc="{}" onload="
        const page = this.contentDocument, shown = [...page.images].filter(image => image.naturalWidth > 0);
        document.body.textContent = [
            page.title, shown.length, page.querySelectorAll('b, i, u, script').length,
            page.documentElement.scrollWidth <= 400, getComputedStyle(page.querySelector('.gallery')).display
        ].join('|')"></iframe>"""
    source = odd_page[1].read_text("utf-8")
    (tmp_path / "probe.html").write_text(probe.format(html.escape(source)), "utf-8-sig")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    command = [BROWSER, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    assert words(shown) == f"<u>Deaths</u>|{source.count('<img')}|0|true|grid"


RATIOS = {
    "beta": "odds ratio",
    "gamma": "ratio of means",
    "lognormalsurv": "time ratio",
    "loglogisticsurv": "survival odds ratio",
}


@pytest.mark.parametrize("family", sorted(FAMILIES))
def test_every_family_has_a_report(text_of, family):
    likelihood = FAMILIES[family]()
    response = "inla.surv(time, dead)" if likelihood.extra else "y" if likelihood.discrete else "share"
    arguments = {key: column for key, column in (("E", "E"), ("Ntrials", "N")) if key in likelihood.arguments}
    text = text_of(inla(f"{response} ~ x + {SPATIAL}", DATA, family, **arguments))
    usual = "hazard ratio" if likelihood.extra else "odds ratio" if "Ntrials" in arguments else "rate ratio"
    ratio = RATIOS.get(family, None if likelihood.link.name == "identity" else usual)
    assert f"Each {ratio} is" in text if ratio else "exp(coefficient)" not in text
    assert "Moran's I of" in text and "Fixed at 2.718" in text and not re.search(r"\b(nan|inf)\b", text)


def test_a_fit_without_a_map_and_with_one_lent(text_of):
    fit = inla("y ~ 1", DATA, "poisson", E="E")
    assert "Moran" not in text_of(fit)
    assert "no checks" in text_of(inla("y ~ 1", DATA[:1], "poisson"))
    lent = text_of(fit, graph=MAP, ids=DATA.area, threshold=1.5)
    assert "the model misses some spatial pattern" in lent and "relative risk > 1.5" in lent


def test_a_graph_without_polygons_gives_tables(text_of):
    bare = Graph.from_matrix(MAP.adjacency[::-1, ::-1], NAMES[::-1])
    fit = inla(f"y ~ {SPATIAL}", DATA, "poisson", E="E", env={"MAP": bare})
    text = text_of(fit)
    assert "there are no maps" in text and "most likely to be above" in text
    assert "f(area): the rate ratio" in text_of(fit, graph=MAP)


def test_repeated_terms_and_sites_are_mapped(text_of):
    years = pd.concat([DATA.assign(year=year) for year in (2001, 2002)])
    fit = inla(f"y ~ {SPATIAL[:-1]}, replicate=year)", years, "poisson", E="E")
    assert "f(area), year 2002: the rate ratio" in text_of(fit)
    sites = DATA.assign(east=MAP.centroids[:, 0], north=MAP.centroids[:, 1])
    fit = inla("y ~ f(place, model='exponential', coords=cbind(east, north))", sites, "poisson", E="E")
    assert "f(place): the rate ratio" in text_of(fit)


def test_a_loaded_fit_gives_the_same_page(odd_page, text_of, tmp_path):
    fit, path = odd_page
    fit.save(tmp_path / "fit.inla")
    assert text_of(load(tmp_path / "fit.inla"), title="<u>Deaths</u>") == words(path.read_text("utf-8"))


def test_failure_and_warnings_are_shown(text_of):
    with pytest.warns(match="dropped"):
        fit = inla("y ~ x", DATA.assign(x=DATA.x.where(DATA.y > 0)), "poisson", na_action="omit")
    fit.convergence.converged, fit.convergence.problems = False, ["The search <stalled>."]
    for text in (text_of(fit, graph=MAP, ids=DATA.area), words(fit._repr_html_())):
        assert "did not converge" in text and "The search <stalled>." in text and "1 of 16 rows" in text


def test_the_notebook_display(odd_page):
    fit = odd_page[0]
    shown = fit._repr_html_()
    assert shown.count("<table") == 2 and "<i>" not in shown
    assert f"kind<i>k</i> {fit.summary_fixed['mean'].iloc[1]:.3f}" in words(shown)


def test_bad_requests_write_nothing(odd_page, tmp_path):
    plain = inla("y ~ 1", DATA, "poisson")
    for fit, path, options in [
        (odd_page[0], tmp_path / "absent" / "a.html", {}),
        (odd_page[0], tmp_path, {}),
        (odd_page[0], tmp_path / "a.html", {"graph": Graph.lattice(4, 4)}),
        (plain, tmp_path / "a.html", {"graph": MAP}),
        (plain, tmp_path / "a.html", {"threshold": 1}),
    ]:
        with pytest.raises(InputError):
            fit.report(path, **options)
    assert not list(tmp_path.iterdir())
