"""Hold-out, K-fold and leave-group-out validation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyinla_lite import Graph, InlaWarning, InputError, inla

KNOWN = {"hyper": {"prec": {"initial": 0, "fixed": True}}}


@pytest.fixture(scope="module")
def chain():
    """Gaussian data on a path, three rows an area, with the exact covariance of the responses."""
    rng, g = np.random.default_rng(0), Graph.lattice(1, 12)
    area = rng.permutation(36) % 12
    data = pd.DataFrame({"area": area + 1, "y": rng.normal(size=36)}, index=[f"r{i}" for i in range(36)])
    data.loc["r7", "y"] = np.nan
    formula = "y ~ -1 + f(area, model='besagproper', graph=g, hyper=list(prec=k, diag=k))"
    fit = inla(formula, data, control_family=KNOWN, env={"g": g, "k": KNOWN["hyper"]["prec"]})
    field = np.linalg.inv(np.diag(g.degrees + 1.0) - g.adjacency.toarray())
    return fit, data, field[np.ix_(area, area)] + np.eye(36)


def check_against_kriging(found, data, covariance, left_with):
    y, errors = data.y.to_numpy(), []
    for i in np.flatnonzero(~np.isnan(y)):
        rest = ~left_with(i) & ~np.isnan(y)
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
        exact = stats.norm(weights @ y[rest], np.sqrt(covariance[i, i] - weights @ covariance[rest, i]))
        wanted = [exact.mean(), exact.logpdf(y[i]), exact.cdf(y[i])]
        np.testing.assert_allclose(found.table.iloc[i, 1:4], wanted, atol=1e-4)
        errors.append([(y[i] - wanted[0]) ** 2, -wanted[1]])
    np.testing.assert_allclose([found.mspe, found.mean_log_score], np.mean(errors, axis=0), atol=1e-4)
    assert found.table.loc["r7"].isna().all()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("order", [0, 2])
def test_neighbourhoods_against_kriging(chain, order, exact):
    fit, data, covariance = chain
    area = data.area.to_numpy()
    found = fit.group_cv(neighbours=order, exact=exact)
    check_against_kriging(found, data, covariance, lambda i: np.abs(area - area[i]) <= order)


def test_given_groups_and_folds_against_kriging(chain):
    fit, data, covariance = chain
    groups = pd.Series(list("abcde" * 8)[:36], data.index)
    for found in (fit.group_cv(groups[::-1]), fit.kfold(groups)):
        check_against_kriging(found, data, covariance, lambda i: (groups == groups.iloc[i]).to_numpy())
    check_against_kriging(fit.kfold(35), data, covariance, lambda i: np.arange(36) == i)


def test_groups_out_of_a_count_model_agree_with_refits(carolina_fit):
    groups = np.arange(100) // 10
    quick, exact = carolina_fit.group_cv(groups).table, carolina_fit.group_cv(groups, exact=True).table
    np.testing.assert_allclose(quick.log_density, exact.log_density, atol=0.1)
    np.testing.assert_allclose(quick.pit, exact.pit, atol=0.02)
    np.testing.assert_allclose(quick.predicted, exact.predicted, rtol=0.02)


def test_holdout_is_the_fit_with_those_responses_blanked(carolina, carolina_fit):
    counties, g = carolina
    held = counties.id % 5 == 0
    blanked = inla(
        carolina_fit.formula, counties.assign(SID74=counties.SID74.mask(held)), "poisson", E="E", env={"g": g}
    )
    errors = (counties.SID74 - counties.E * blanked.summary_fitted_values["mean"])[held]
    for rows in (held, counties.index[held]):
        assert carolina_fit.holdout(rows).mspe == pytest.approx((errors**2).mean(), rel=1e-3)
    first, again, other = (carolina_fit.holdout(0.3, seed=seed).table for seed in (1, 1, 2))
    assert first.predicted.count() == 30
    assert first.equals(again)
    assert not first.equals(other)


def test_a_response_far_in_the_tail_is_flagged():
    fit = inla("y ~ 1", {"y": [2, 3, 1, 2, 4, 200]}, "poisson")
    with pytest.warns(InlaWarning, match="row 5 are missing or unreliable"):
        assert fit.holdout([0, 5]).table.failure[5] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.group_cv(), "either groups"),
        (lambda fit: fit.group_cv(np.arange(100), neighbours=1), "either groups"),
        (lambda fit: fit.group_cv(np.ones(100)), "one group"),
        (lambda fit: fit.group_cv(np.r_[np.nan, 1:100]), "one label for every row"),
        (lambda fit: fit.group_cv("NAME"), "Pass the column itself"),
        (lambda fit: fit.group_cv(neighbours=1, term="idd"), "Did you mean 'id'"),
        (lambda fit: fit.kfold(1), "at least 2"),
        (lambda fit: fit.kfold(101), "only 100 rows"),
        (lambda fit: fit.holdout(1.0), "not all"),
    ],
)
def test_bad_requests(carolina_fit, call, message):
    with pytest.raises(InputError, match=message):
        call(carolina_fit)


def test_a_gaussian_outlier_beyond_the_refits_precisions_is_flagged():
    fit = inla("y ~ 1", {"y": np.r_[np.random.default_rng(0).normal(size=20), 30]})
    with pytest.warns(InlaWarning, match="row 20 are missing or unreliable"):
        fit.holdout([0, 20])


def test_single_rows_as_groups_give_the_negative_binomial_even_for_an_outlier():
    y = np.array([2, 3, 1, 2, 4, 0, 2, 60])
    found = inla("y ~ 1", {"y": y}, "poisson").group_cv(np.arange(8)).table
    np.testing.assert_allclose(found.log_density, stats.nbinom(y.sum() - y, 7 / 8).logpmf(y), atol=0.1)


def test_the_mid_pit_of_a_censored_time_is_that_of_leaving_one_out():
    rng = np.random.default_rng(1)
    fit = inla(
        "inla.surv(t, e) ~ 1", {"t": rng.exponential(size=40), "e": np.arange(40) % 3}, "exponentialsurv"
    )
    table = fit.group_cv(np.arange(40), progress=False).table
    np.testing.assert_allclose(table[["pit", "pit_mid"]].T, [fit.cpo.pit, fit.cpo.pit_mid], atol=0.01)
    np.testing.assert_allclose(table.pit_mid[::3], (1 + table.pit[::3]) / 2)
