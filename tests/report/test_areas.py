"""Results by area, and Moran's I."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import Graph, inla
from pyinla_lite.report.areas import area_table, find_areas, risk
from pyinla_lite.report.residuals import area_residuals, morans_i

g = Graph.lattice(3, 3)
DATA = pd.DataFrame({"id": [9, 2, 7, 4, 5, 6, 3, 8], "y": [12, 3, 9, 4, 6, 8, 2, 7], "E": np.arange(4.0, 12)})
FIELD = "f(id, model='bym2', graph=g)"


def test_the_table_is_in_the_graph_s_order_however_the_exposure_is_given():
    fit = inla(f"y ~ {FIELD}", DATA, "poisson", E="E")
    table = area_table(fit, find_areas(fit))
    assert np.allclose(table.fitted_mean[DATA.id], fit.summary_fitted_values["mean"])
    assert np.allclose(table.effect_mean, fit.summary_random["id"]["mean"][:9])
    assert np.isnan(table.fitted_mean[1]) and table.fitted_threshold[2] == 1
    assert ((table.fitted_exceedance > 0.5) == (table.fitted_median > 1)).all()
    other = inla(f"y ~ offset(log(E)) + {FIELD}", DATA, "poisson")
    assert np.allclose(area_table(other, find_areas(other)), table, atol=2e-3, equal_nan=True)


def test_a_repeated_term_has_columns_for_each_level():
    years = pd.concat([DATA.assign(year=2001), DATA.assign(year=2002, y=DATA.y.to_numpy()[::-1])])
    fit = inla(f"y ~ {FIELD[:-1]}, replicate=year)", years, "poisson", control_inla={"int_strategy": "eb"})
    table, summary = area_table(fit, find_areas(fit)), fit.summary_random["id"]
    assert np.allclose(table.effect_mean_2002, summary[summary.replicate == 2002]["mean"][:9])
    assert "fitted_mean" not in table


def test_spock_is_checked_on_the_real_neighbours():
    data = pd.DataFrame({"id": g.labels, "y": [5, 12, 3, 9, 4, 6, 8, 2, 7], "x": g.centroids[:, 0] ** 2})
    fit = inla("y ~ x + f(id, model='besag', graph=g, prior='pc.prec', deconfound='spock')", data, "poisson")
    assert find_areas(fit).graph is g


def test_a_rate_is_compared_with_the_overall_rate():
    fit = inla("y ~ 1", DATA.assign(people=1000 * DATA.E), "poisson", E="people")
    name, threshold, table = risk(fit, find_areas(fit, g, DATA.id))
    assert name.startswith("rate") and threshold == pytest.approx(51 / 60_000, rel=0.01)
    assert np.allclose(table.exceedance, 0.5, atol=0.01)


def test_poisson_residuals_are_pearson_s_summed_by_area():
    fit, ids = inla("y ~ 1", DATA, "poisson", E="E"), np.array([1, 1, 2, 2, 3, 3, 5, 5])
    mean = (DATA.E * np.exp(fit.summary_fixed["mean"].iloc[0])).groupby(ids).sum()
    pearson = (DATA.y.groupby(ids).sum() - mean) / np.sqrt(mean)
    assert np.allclose(
        area_residuals(fit, find_areas(fit, g, ids)), pearson.reindex(g.labels), equal_nan=True
    )


@pytest.mark.parametrize("baseline", ["partial", "rw1"])
def test_cox_residuals_are_martingale_residuals(baseline):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": np.arange(360) % 9 + 1, "x": rng.normal(size=360), "dead": rng.random(360) < 0.8}
    )
    data["t"] = rng.exponential(np.exp(-data.x - (data.id == 1)))
    fit = inla("inla.surv(t, dead) ~ x", data, "coxph", control_hazard={"model": baseline})
    data = data.sort_values("t")
    ratio = np.exp(fit.summary_fixed["mean"]["x"] * data.x)
    if baseline == "partial":  # Breslow's estimate
        cumulative = (data.dead / ratio[::-1].cumsum()[::-1]).cumsum()
    else:
        steps = fit.summary_random["baseline.hazard"]
        spent = np.clip(data.t.to_numpy()[:, None] - steps.ID.to_numpy(), 0, steps.ID[1])
        cumulative = spent @ np.exp(steps["mean"] + fit.summary_fixed["mean"]["(Intercept)"])
    expected = (ratio * cumulative).groupby(data.id).sum()
    martingale = (data.dead.groupby(data.id).sum() - expected) / np.sqrt(expected)
    found = area_residuals(fit, find_areas(fit, g, data.id.sort_index()))
    assert np.allclose(found, martingale, atol=1e-3)


def test_morans_i_against_every_permutation():
    values = np.array([0.3, 1.2, np.nan, -0.5, 4.0, 0.1, -1.0, np.nan, 0.8])
    known = ~np.isnan(values)
    weights = g.adjacency.toarray()[np.ix_(known, known)]
    z = np.array(list(permutations(values[known] - values[known].mean())))
    every = 7 / weights.sum() * ((z @ weights) * z).sum(axis=1) / (z * z).sum(axis=1)
    assert np.allclose(morans_i(values, g.adjacency), [every[0], every.mean(), every.std()])
    assert morans_i(np.ones(9), g.adjacency) is None
