"""CPO and PIT against exact answers, and against fits with the response blanked."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pyinla_lite import InlaWarning, InputError, inla
from pyinla_lite.posterior import leave_out

FIELD = "y ~ nonwhite + f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"


@pytest.fixture
def no_unasked_refits(monkeypatch):
    monkeypatch.setattr(leave_out, "affordable_refits", lambda fit: 0)


@pytest.mark.parametrize("outlier", [0, 40])
def test_gaussian_sample_against_students_t(outlier):
    y = np.random.default_rng(0).normal(size=15) + outlier * (np.arange(15) == 3)
    cpo = inla("y ~ 1", {"y": y}).cpo
    for i in range(15):
        rest = np.delete(y, i)
        shape, rate = 1 + 13 / 2, 5e-5 + 14 * rest.var() / 2
        exact = stats.t(2 * shape, rest.mean(), np.sqrt(rate / shape * 15 / 14))
        assert cpo.log_cpo[i] == pytest.approx(exact.logpdf(y[i]), abs=0.03)
        assert cpo.pit[i] == pytest.approx(exact.cdf(y[i]), abs=0.003)
    assert not cpo.failure.any()


@pytest.mark.parametrize("outlier", [0, 60])
def test_poisson_sample_against_the_negative_binomial(outlier):
    y = np.random.default_rng(0).poisson(2, 12) + outlier * (np.arange(12) == 3)
    cpo, exact = inla("y ~ 1", {"y": y}, "poisson").cpo, stats.nbinom(y.sum() - y, 11 / 12)
    np.testing.assert_allclose(cpo.log_cpo, exact.logpmf(y), atol=0.04)
    np.testing.assert_allclose(cpo.pit, exact.cdf(y), atol=0.004)
    np.testing.assert_allclose(cpo.pit_mid, exact.cdf(y) - exact.pmf(y) / 2, atol=0.004)


# Each family's sampler given η, and its scale for an outlier.
FAMILY_CASES = {
    "poisson": (lambda rng, eta: rng.poisson(np.exp(eta)), 60),
    "nbinomial": (lambda rng, eta: rng.negative_binomial(5, 5 / (5 + np.exp(eta))), 90),
    "gammacount": (lambda rng, eta: rng.poisson(np.exp(eta)), 60),
    "binomial": (lambda rng, eta: rng.binomial(40, special.expit(eta - 3)), 39),
    "betabinomial": (lambda rng, eta: rng.binomial(40, special.expit(eta - 3)), 39),
    "zeroinflatedpoisson1": (lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(40) > 0.3), 60),
    "zeroinflatedpoisson0": (lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(40) > 0.3), 60),
    "gamma": (lambda rng, eta: rng.gamma(9, np.exp(eta) / 9), 200),
    "beta": (lambda rng, eta: rng.beta(5 * np.exp(eta), 60), 0.999),
}


@pytest.mark.parametrize("family", FAMILY_CASES)
def test_every_family_against_a_grid_with_one_gross_outlier(family):
    draw, outlier = FAMILY_CASES[family]
    y = np.r_[outlier, draw(np.random.default_rng(0), np.full(40, 1.2))[1:]].astype(float)
    fit = inla(
        "y ~ 1", {"y": y}, family, **({"Ntrials": 40} if family in ("binomial", "betabinomial") else {})
    )
    model, eta = fit._model.latent, np.linspace(-3, 4, 281)[:, None] * np.ones(40)
    likelihood, obs = model.data.likelihood, model.data.obs
    thetas = np.arange(-8, 10, 0.15)[:, None] if model.hypers else np.empty((1, 0))
    with np.errstate(all="ignore"):
        logs = np.array([likelihood.log_density(obs, eta, theta) for theta in thetas])
        cdfs = np.array([likelihood.cdf(obs.take(slice(6)), eta[:, :6], theta) for theta in thetas])
    joint = logs.sum(axis=2) + np.array([model.log_prior(theta) for theta in thetas])[:, None]
    without = joint[..., None] - logs[..., :6]
    np.testing.assert_allclose(
        fit.cpo.log_cpo[:6], special.logsumexp(joint) - special.logsumexp(without, (0, 1)), atol=0.06
    )
    np.testing.assert_allclose(
        fit.cpo.pit[:6], (special.softmax(without, (0, 1)) * cdfs).sum((0, 1)), atol=0.005
    )


@pytest.fixture(scope="module")
def spoilt(carolina):
    counties, g = carolina
    data = counties.assign(y=counties.SID74.mask(counties.id == 5, 130).mask(counties.id == 2)).set_index(
        "NAME"
    )
    return data, lambda data: inla(FIELD, data, "poisson", E="E", env={"g": g}, progress=False)


def test_an_outlier_in_a_field_is_flagged_and_then_refitted(spoilt, no_unasked_refits):
    data, fitted = spoilt
    fit = fitted(data)
    with pytest.warns(InlaWarning, match=f"{data.index[4]}.*refit_cpo"):
        cpo = fit.cpo
    assert cpo.failure[4] == 1
    assert np.nansum(cpo.failure) <= 3
    first = cpo.log_cpo.copy()
    assert fit.refit_cpo() is fit.cpo
    fit.refit_cpo(data.index[[0, 50]])
    assert np.nansum(cpo.failure) == 0
    assert np.isnan([cpo.cpo[1], cpo.pit[1]]).all()
    assert abs(first[4] - cpo.log_cpo[4]) > 1
    for row in (0, 4, 50):
        blanked = fitted(data.assign(y=data.y.mask(data.id == row + 1)))
        assert cpo.refitted[row]
        assert np.log(cpo.cpo[row]) == pytest.approx(fit.mlik - blanked.mlik, abs=0.01)
    np.testing.assert_allclose(first[[0, 50]], cpo.log_cpo[[0, 50]], atol=0.02)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).cpo.pit, cpo.pit)


def test_ordinary_data_have_no_flags_and_no_refits(carolina_fit):
    assert not carolina_fit.cpo.failure.any()
    assert not carolina_fit.cpo.refitted.any()


def test_a_row_that_alone_makes_the_posterior_proper_has_no_value():
    with pytest.warns(InlaWarning, match="missing or unreliable in row 2"):
        cpo = inla("y ~ 1", {"y": [0, 0, 3, 0, 0]}, "poisson").cpo
    assert np.isnan(cpo.cpo[2])
    assert cpo.failure[2] == 1


def test_censored_times_keep_their_range_of_pit_after_a_refit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.weibull(1.5, 60), "d": np.arange(60) % 3 > 0})
    fit = inla("inla.surv(t, d) ~ 1", data, "weibullsurv")
    before = np.array([fit.cpo.log_cpo, fit.cpo.pit, fit.cpo.pit_mid])
    cpo = fit.refit_cpo([0, 1])
    np.testing.assert_allclose([cpo.log_cpo, cpo.pit, cpo.pit_mid], before, atol=0.01)
    assert cpo.pit_mid[0] == pytest.approx((1 + cpo.pit[0]) / 2)
    cox = inla("inla.surv(t, d) ~ 1", data, "coxph")
    for call in (cox.refit_cpo, cox.kfold, lambda: cox.group_cv(data.d), lambda: cox.intervals("response")):
        with pytest.raises(InputError, match="coxph"):
            call()


def test_unknown_rows_are_refused(carolina_fit):
    with pytest.raises(InputError, match="no row 'Ashe'"):
        carolina_fit.refit_cpo(["Ashe"])
    with pytest.raises(InputError, match="has 2 values"):
        carolina_fit.refit_cpo([True, False])
