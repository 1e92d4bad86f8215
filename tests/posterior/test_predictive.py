"""Predictive distributions against sums over a fine grid of η."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from pyinla_lite._threads import numerics
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.posterior.mixture import Mixture
from pyinla_lite.posterior.predictive import Predictive

WEIGHTS = np.array([0.2, 0.5, 0.3])
CASES = {
    "poisson": ([], Observations.of([0, 1, 4, 30, 900], E=[1, 1, 1, 20, 1000])),
    "binomial": ([], Observations.of([0, 1, 4, 300, 9], Ntrials=[1, 1, 12, 500, 9])),
    "gammacount": ([1.0], Observations.of([0, 1, 4, 30], E=[1, 1, 1, 20])),
    "zeroinflatedpoisson1": ([-1.0], Observations.of([0, 0, 4, 30], E=[1, 50, 1, 20])),
    "zeroinflatedpoisson0": ([-1.0], Observations.of([0, 1, 4, 30], E=[1, 1, 1, 20])),
    "gaussian": ([3.0], Observations.of([0.1, -0.5, 1.0])),
    "gamma": ([3.0], Observations.of([0.4, 1.0, 3.0])),
    "beta": ([3.0], Observations.of([0.1, 0.5, 0.8])),
}


def mixture(name, sd, spread):
    theta, obs = CASES[name]
    steps = np.array([[-1.0], [0.0], [1.0]]) * np.ones(len(obs))
    skewness = 0 * steps if name == "gaussian" else 0 * steps - 0.15
    moments = Moments(sd * spread * steps, sd**2 * np.exp(spread * steps), skewness)
    return (
        Predictive(FAMILIES[name](), np.tile(theta, (3, 1)), WEIGHTS[:, None], moments),
        obs,
        np.array(theta),
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("sd", "spread"), [(0.08, 0.2), (0.5, 0.3), (0.5, 1.5), (3.0, 0.2)])
def test_density_and_cdf(name, sd, spread):
    predictive, obs, theta = mixture(name, sd, spread)
    z = np.linspace(-15, 15, 6001)[:, None, None]
    eta = Mixture(WEIGHTS, *predictive.moments).at_scores(z).reshape(-1, len(obs))
    mass = (stats.norm.pdf(z[:, 0]) * 0.005 * WEIGHTS).reshape(-1, 1)
    with numerics(1):
        family = predictive.likelihood
        log_density = special.logsumexp(family.log_density(obs, eta, theta), 0, mass)
        np.testing.assert_allclose(predictive.log_density(obs)[0], log_density, atol=3e-3)
        np.testing.assert_allclose(
            predictive.cdf(obs), (mass * family.cdf(obs, eta, theta)).sum(axis=0), atol=1e-3
        )
        if sd < 1:
            np.testing.assert_allclose(
                predictive.mean(obs), (mass * family.mean(obs, eta, theta)).sum(axis=0), 1e-3, 1e-9
            )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("probability", [0.001, 0.3, 0.975])
def test_quantiles_invert_the_cdf(name, probability):
    predictive, obs, _ = mixture(name, 0.5, 0.3)
    with numerics(1):
        y = predictive.quantile(obs, probability)
        below, reached = predictive.cdf_bounds(replace(obs, y=y), None)
    if predictive.likelihood.discrete:
        assert (y % 1 == 0).all()
        assert ((below < probability) & (probability <= reached)).all()
    else:
        np.testing.assert_allclose(reached, probability, rtol=1e-4)
