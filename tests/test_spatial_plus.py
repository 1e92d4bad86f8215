"""Spatial+ against its two stages, done separately."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from pyinla_lite import Graph, InlaWarning, InputError, inla

GRAPH = Graph.lattice(10, 12)
FIELD = "s, model='rw2d', coords=cbind(east, north), nrow=5, ncol=6, scale.model=TRUE, prior='pc.prec'"
PLUS = f"{FIELD}, deconfound='spatial+'"


@pytest.fixture(scope="module")
def areas():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(GRAPH.centroids, columns=["east", "north"]).assign(id=GRAPH.labels)
    data["smooth"] = np.sin(data.east / 2) + np.cos(data.north / 2)
    data["a"], data["b"] = data.smooth + rng.normal(0, 0.5, 120), rng.normal(size=120)
    data["k"] = rng.choice(["u", "v", "w"], 120)
    return data.assign(y=rng.poisson(np.exp(2 + 0.3 * data.a - 0.5 * data.smooth)))


def fit(fixed, term, data, **options):
    return inla(f"y ~ {fixed} + f({term})", data, "poisson", env={"g": GRAPH}, num_threads=1, **options)


def trend(result, name):
    return result.first_stage[name].summary_linear_predictor["mean"]


def test_is_the_model_of_the_residuals(areas):
    both = fit("a + b + k", PLUS, areas)
    assert list(both.first_stage) == ["a", "b", "kv", "kw"]
    x = pd.get_dummies(areas[["a", "b", "k"]], prefix_sep="", dtype=float)
    residuals = areas.assign(**{name: x[name] - trend(both, name) for name in both.first_stage})
    pd.testing.assert_frame_equal(both.summary_fixed, fit("a + b + kv + kw", FIELD, residuals).summary_fixed)


def test_the_first_stage_is_the_dense_smoother_and_bym2_uses_its_icar_part(areas):
    with pytest.warns(InlaWarning, match="times too large"):
        both = fit("a", "id, model='bym2', graph=g, deconfound='spatial+'", areas)
    assert "times too large" in " ".join(str(both).split())
    noise, field = np.exp(both.first_stage["a"]._posterior.mode)
    structure = np.diag(GRAPH.degrees) - GRAPH.adjacency.toarray()
    structure *= np.exp(np.log(linalg.pinvh(structure).diagonal()).mean()) / areas.a.var(ddof=0)
    expected = np.linalg.solve(np.eye(120) + field / noise * structure, areas.a)
    np.testing.assert_allclose(trend(both, "a"), expected, atol=1e-4)


def test_units_do_not_matter(areas):
    flat = {"control_fixed": {"prec": 0}}
    first = fit("a", PLUS, areas, **flat).summary_fixed.loc["a"]
    other = areas.assign(a=1e6 * areas.a + 2e9, east=1000 * areas.east, north=1000 * areas.north)
    np.testing.assert_allclose(1e6 * fit("a", PLUS, other, **flat).summary_fixed.loc["a"], first, rtol=1e-3)


def test_repeats_of_an_areas_covariate_count_once(areas):
    once, thrice = fit("a", PLUS, areas), fit("a", PLUS, pd.concat([areas] * 3))
    np.testing.assert_allclose(trend(thrice, "a"), np.tile(trend(once, "a"), 3), atol=1e-6)


def test_rows_without_a_response_or_a_covariate_do_not_sway_it(areas):
    gaps = areas.assign(y=areas.y.mask(areas.index.isin([15, 40])), a=areas.a.mask(areas.index == 77))
    with pytest.warns(InlaWarning, match="1 of 120 rows were dropped") as caught:
        found = fit("a", PLUS, gaps, na_action="omit")
    assert len(caught) == 1
    expected = fit("a", PLUS, areas.drop([15, 40, 77]))
    pd.testing.assert_frame_equal(found.summary_fixed, expected.summary_fixed, atol=1e-5)


@pytest.mark.parametrize(
    ("names", "columns"), [("'a'", ["a"]), ("c('k', 'b')", ["b", "kv", "kw"]), ("['kw']", ["kw"])]
)
def test_covariates_can_be_chosen(areas, names, columns):
    assert list(fit("a + b + k", f"{PLUS}, covariates={names}", areas).first_stage) == columns


@pytest.mark.parametrize(
    ("fixed", "term", "message"),
    [
        ("east", PLUS, "no variance: it is a linear function"),
        ("smooth", "id, model='rw2d', nrow=10, ncol=12, deconfound='spatial+'", "no variance: the field"),
        ("smooth", "id, model='besag', graph=g, deconfound='spatial+'", "no variance: the field"),
        ("a + I(0 * b)", PLUS, "no variance: it is constant"),
        ("a", f"{PLUS}, covariates='aa'", "Did you mean 'a'"),
        ("a", f"{PLUS}, covariates=a", "names in quotes"),
        ("0 + k", PLUS, "cannot stand in for the intercept"),
        ("a", "id, model='iid', deconfound='spatial+'", "needs a smooth field"),
        ("a + f(id, model='besag', graph=g, deconfound='spatial+')", PLUS, "Only one term"),
    ],
)
def test_refusals(areas, fixed, term, message):
    with pytest.raises(InputError, match=message):
        fit(fixed, term, areas)
