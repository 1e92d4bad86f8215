"""The skew field against brute force on a few sites."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist

from pyinla_lite import InlaError, inla
from pyinla_lite.latent.point_field import point_field
from pyinla_lite.likelihoods.step import tilted_step
from pyinla_lite.survival.simulate import simulate

SITES = np.array([[0, 0], [0.4, 0], [1, 1], [0, 1.5], [2, 0.3]])
DATA = pd.DataFrame({"sx": SITES[:, 0], "sy": SITES[:, 1], "y": [1, 3, 14, 2, 5]})
DISTANCES = cdist(SITES, SITES)


def held(**internal):
    return ", ".join(f"{key}=list(initial={value}, fixed=TRUE)" for key, value in internal.items())


def term(hyper="", options="skew=TRUE"):
    return f"f(space, model='exponential', coords=cbind(sx, sy), {options}, hyper=list({hyper}))"


def prior_draws(correlation, count, rng):
    """W by rejection, and Z."""
    root, kept = np.linalg.cholesky(correlation), []
    while sum(map(len, kept)) < count:
        w = rng.standard_normal((count, len(root))) @ root.T
        kept.append(np.abs(w[np.abs(np.sign(w).sum(axis=1)) == len(root)]))
    return np.concatenate(kept)[:count], rng.standard_normal((count, len(root))) @ root.T


def likelihood(field):
    y = DATA.y.to_numpy()
    return np.exp((field * y - np.exp(field)).sum(axis=1) + stats.poisson.logpmf(y, 1).sum() + len(y))


def assert_moments(table, draws, weights):
    mean = np.average(draws, 0, weights)
    sd = np.sqrt(np.average((draws - mean) ** 2, 0, weights))
    assert (np.abs(table["mean"] - mean) < 0.06 * sd).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=0.06)


@pytest.mark.parametrize("site", [(0.3, 0.5, 0.7, 0.4), (-1.0, 0.2, 3.0, 4.0), (4.0, 1.0, 0.0, 0.0)])
def test_the_tilted_step_matches_quadrature(site):
    mean, variance, curvature, slope = site

    def moment(k, centre=0.0):
        def density(d):
            return stats.norm.pdf(d, 0, variance**0.5) * np.exp(curvature * d * d / 2 - slope * d)

        return integrate.quad(lambda d: (d - centre) ** k * density(d), -mean, 12)[0]

    mass = moment(0)
    shift = moment(1) / mass
    second, third, fourth = (moment(k, shift) / mass for k in (2, 3, 4))
    truth = (
        np.log(mass),
        shift / variance**0.5,
        second / variance,
        third / second**1.5,
        fourth / second**2 - 3,
    )
    np.testing.assert_allclose(tilted_step(*np.array(site)), truth, atol=1e-6)


@pytest.mark.parametrize("range_", [0.01, 0.37, 1.0, 2.9])
def test_the_orthant_table_matches_numerical_integration(range_):
    exact = stats.multivariate_normal(cov=np.exp(-DISTANCES / range_), seed=0).logcdf(np.zeros(5))
    found = point_field("exponential", SITES, skew=True).log_orthant(np.log([1, range_, 1]))
    assert found == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize(("range_", "delta"), [(0.5, 3.0), (2.0, 3.0), (1.0, -1.0)])
def test_fixed_hyperparameters_match_importance_sampling(range_, delta):
    w, z = prior_draws(np.exp(-DISTANCES / range_), 400_000, np.random.default_rng(0))
    field = 1.3 * (delta * w + z) / np.hypot(1, delta)
    weights = likelihood(field + 1)
    hyper = held(prec=-2 * np.log(1.3), range=np.log(range_), delta=np.arcsinh(delta))
    fit = inla(f"y ~ -1 + {term(hyper)}", DATA, "poisson", offset=np.ones(5))
    assert fit.mlik == pytest.approx(np.log(weights.mean()), abs=0.06)
    assert_moments(fit.summary_random["space"], field, weights)
    assert len(fit.cpo.pit) == len(fit.dic.local_dic) == 5


def test_the_range_and_delta_match_importance_sampling():
    rng, draws, weights = np.random.default_rng(0), [], []
    for log_range in stats.norm.ppf((np.arange(40) + 0.5) / 40):
        w, z = prior_draws(np.exp(-DISTANCES / np.exp(log_range)), 20_000, rng)
        angle = rng.normal(0, np.sqrt(2), (len(w), 1))
        field = np.tanh(angle) * w + z / np.cosh(angle)
        draws.append(np.c_[np.full(len(w), log_range), angle, field])
        weights.append(likelihood(field))
    draws, weights = np.concatenate(draws), np.concatenate(weights)
    hyper = held(prec=0) + ", range=list(prior='normal', param=c(0, 1))"
    fit = inla(f"y ~ -1 + {term(hyper)}", DATA, "poisson")
    assert fit.mlik == pytest.approx(np.log(weights.mean()), abs=0.06)
    assert_moments(pd.concat([fit.internal_summary_hyperpar, fit.summary_random["space"]]), draws, weights)


def test_gaussian_data_have_the_closed_form_evidence():
    share, prior, y = 2 / np.sqrt(5), np.exp(-DISTANCES), np.log(DATA.y.to_numpy())
    total = prior + np.eye(5) / 4
    gain = share * np.linalg.solve(total, prior).T
    exact = stats.multivariate_normal(cov=total).logpdf(y)
    exact += stats.multivariate_normal(cov=prior - share * gain @ prior, seed=0).logcdf(gain @ y)
    exact -= stats.multivariate_normal(cov=prior, seed=0).logcdf(np.zeros(5))
    noise = {"hyper": {"prec": {"initial": np.log(4), "fixed": True}}}
    hyper = held(prec=0, range=0, delta=np.arcsinh(2))
    assert inla(f"log(y) ~ -1 + {term(hyper)}", DATA, control_family=noise).mlik == pytest.approx(
        exact, abs=0.03
    )


@pytest.mark.parametrize(("family", "options"), [("weibullsurv", "Inf"), ("exponentialsurv", "6")])
def test_delta_zero_is_the_gaussian_field(family, options):
    rng = np.random.default_rng(0)
    d = simulate(np.repeat(rng.random((25, 2)), 3, axis=0), rng.normal(size=75), 1, range=0.3, seed=rng)
    skew, plain = (
        inla(f"inla.surv(time, event) ~ x + {f}", d, family, control_inla={"int_strategy": "grid"})
        for f in (
            term(held(prec=0, delta=0), f"skew=TRUE, neighbours={options}"),
            term(held(prec=0), f"neighbours={options}"),
        )
    )
    assert skew.mlik == pytest.approx(plain.mlik, abs=0.01)
    assert skew.dic.dic == pytest.approx(plain.dic.dic, abs=0.1)
    for name in ("summary_fixed", "internal_summary_hyperpar", "summary_linear_predictor"):
        found, exact = getattr(skew, name), getattr(plain, name)
        assert (found - exact).iloc[:, :5].abs().le(0.03 * exact["sd"], axis=0).all(axis=None)


def test_a_new_place_is_bounded_too():
    """Far from the data Y is skew-normal, and at a site it is that site's node."""
    field, theta = point_field("exponential", SITES, skew=True), np.array([np.log(0.25), 0, np.arcsinh(3)])
    x = np.linspace(0.2, 2, 10)
    weights, shift, variance = field.extend(np.array([[99, 99], SITES[2]]), theta, x)
    far = stats.skewnorm(3, scale=2)
    np.testing.assert_allclose(weights @ x + shift, [far.mean(), x[2]], atol=1e-6)
    np.testing.assert_allclose(variance, [far.var(), 0], atol=1e-6)


def test_what_a_skew_field_cannot_do_is_refused():
    with pytest.raises(InlaError, match="cannot take constr"):
        inla(f"y ~ {term(options='skew=TRUE, constr=TRUE')}", DATA, "poisson")
    with pytest.raises(InlaError, match="needs strategy='ep'"):
        inla(f"y ~ {term()}", DATA, "poisson", control_inla={"strategy": "gaussian"})


@pytest.mark.parametrize("range_", [3, 300])
def test_bounds_that_move_together_settle_and_cancel(range_):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"sx": rng.random(60), "sy": rng.random(60), "y": rng.poisson(3, 60)})
    hyper = held(prec=0, range=np.log(range_))
    skew, plain = (
        inla(f"y ~ {f}", d, "poisson") for f in (term(f"{hyper}, {held(delta=0)}"), term(hyper, "skew=FALSE"))
    )
    assert skew.mlik == pytest.approx(plain.mlik, abs=0.01)


def test_the_summary_says_which_parts_are_rough():
    term = f"f(s, model='exponential', coords=cbind(sx, sy), skew=TRUE, hyper=list({held(prec=0, range=0)}))"
    assert "0.3 sd" in str(inla(f"y ~ {term}", DATA, "poisson", progress=False))
