"""Credible and predictive intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from pyinla_lite import InputError, inla


def test_equal_tails_are_the_summaries_quantiles(carolina_fit):
    fit = carolina_fit
    tables = {"fixed": fit.summary_fixed, "fitted": fit.summary_fitted_values, "id": fit.summary_random["id"]}
    tables |= {"linear_predictor": fit.summary_linear_predictor, "hyperpar": fit.summary_hyperpar}
    for name, table in tables.items():
        found = fit.intervals(name)
        assert found.index.equals(table.index)
        np.testing.assert_allclose(
            found[["mean", "lower", "upper"]], table[["mean", "0.025quant", "0.975quant"]], atol=1e-3
        )


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_shortest_intervals_of_nodes_are_those_of_their_marginals(carolina_fit, level):
    found = carolina_fit.intervals("id", level, kind="hpd")[["lower", "upper"]].iloc[::20]
    np.testing.assert_allclose(
        found, [m.hpd(level) for m in carolina_fit.marginals_random["id"][::20]], atol=4e-3
    )


def test_a_poisson_rate_against_its_gamma_posterior():
    data = pd.DataFrame({"y": [9, 4, 7, np.nan, 0, np.nan], "E": [2, 1, 2, 50, 0, np.nan]}, list("abcdef"))
    fit = inla("y ~ 1", data, "poisson", E="E", control_inla={"strategy": "ep"})
    rate = stats.gamma(20, scale=1 / 5)
    np.testing.assert_allclose(fit.intervals("fitted", 0.8).loc["d"], [4, *rate.interval(0.8)], rtol=3e-3)
    tail = optimize.minimize_scalar(lambda p: rate.ppf(p + 0.8) - rate.ppf(p), bounds=(0, 0.2)).x
    np.testing.assert_allclose(
        fit.intervals("fitted", 0.8, kind="hpd").iloc[3, 1:], rate.ppf([tail, tail + 0.8]), rtol=5e-3
    )
    found, new = fit.intervals("response", 0.8), stats.nbinom(20, 5 / (5 + data.E[:4]))
    np.testing.assert_allclose(found[:4].T, [new.mean(), *new.interval(0.8)], rtol=5e-3)
    assert (found.loc["e"] == 0).all()
    assert found.loc["f"].isna().all()


@pytest.mark.parametrize("unit", [1e-2, 1e6])
def test_a_new_gaussian_response_against_students_t(unit):
    y = unit * np.random.default_rng(0).normal(5, 1, 12)
    shape, rate = 1 + 11 / 2, 5e-5 + 12 * y.var() / 2
    exact = stats.t(2 * shape, y.mean(), np.sqrt(rate / shape * 13 / 12))
    found = inla("y ~ 1", {"y": y}).intervals("response", 0.9)
    np.testing.assert_allclose(found.iloc[0], [y.mean(), *exact.interval(0.9)], atol=0.005 * unit)


def test_a_new_lifetime_against_the_lomax_distribution():
    data = pd.DataFrame({"t": np.random.default_rng(0).exponential(3, 40), "d": np.arange(40) % 4 > 0})
    found, exact = (
        inla("inla.surv(t, d) ~ 1", data, "exponentialsurv").intervals("response"),
        stats.lomax(30, scale=data.t.sum()),
    )
    np.testing.assert_allclose(found[:2], [[exact.mean(), *exact.interval(0.95)]] * 2, rtol=3e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"of": "fited"}, "'fitted'"),
        ({"kind": "hdp"}, "'hpd'"),
        ({"of": "response", "kind": "hpd"}, "equal tails"),
    ],
)
def test_bad_requests(carolina_fit, options, message):
    with pytest.raises(InputError, match=message):
        carolina_fit.intervals(**options)


def test_intervals_and_combinations_match_the_summaries_where_theta_settles_the_predictor():
    rng = np.random.default_rng(1)
    data = {"x": rng.normal(size=150), "t": 1000 * rng.weibull(1.5, 150)}
    fit = inla("inla.surv(t) ~ x", data, "weibullsurv", lincomb={"level": {"(Intercept)": 1}})
    np.testing.assert_allclose(fit.summary_lincomb_derived, fit.summary_fixed[:1], atol=2e-3)
    np.testing.assert_allclose(
        fit.intervals("linear_predictor")[["lower", "upper"]],
        fit.summary_linear_predictor[["0.025quant", "0.975quant"]],
        atol=5e-3,
    )
