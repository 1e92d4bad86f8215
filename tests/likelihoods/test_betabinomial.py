"""The beta-binomial family."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite import inla
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from tests.likelihoods.family_checks import (
    PROBABILITY,
    check_counts,
    check_derivatives,
)


def density(trials, link):
    def at(y, eta, theta):
        p, total = PROBABILITY[link](eta), mp.exp(-theta)
        return (
            mp.binomial(trials, y)
            * mp.beta(y + p * total, trials - y + (1 - p) * total)
            / mp.beta(p * total, (1 - p) * total)
        )

    return at


@pytest.mark.parametrize("link", PROBABILITY)
@pytest.mark.parametrize("theta", [4, -2, -9, -40])
@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (4, -1), (12, 3), (3, -11)])
def test_derivatives(link, theta, y, eta):
    check_derivatives(FAMILIES["betabinomial"](link), density(12, link), y, eta, [theta], 1e-8, Ntrials=12)


@pytest.mark.parametrize("theta", [-6, -12, -25])
def test_rare_events_in_millions_of_trials(theta):
    check_derivatives(
        FAMILIES["betabinomial"](), density(5e6, "logit"), 560, -9.2, [theta], 1e-7, Ntrials=5e6
    )


def test_binomial_limit():
    obs = Observations.of(500, Ntrials=1000)
    assert FAMILIES["betabinomial"]().log_density(obs, np.zeros(1), -np.log([1e19])) == pytest.approx(
        -3.67992, abs=1e-5
    )


@pytest.mark.parametrize("theta", [2, -2, -40])
@pytest.mark.parametrize("eta", [-4, 0.5, 5])
def test_distribution(theta, eta):
    check_counts(FAMILIES["betabinomial"](), eta, [theta], 60, Ntrials=60)


@pytest.mark.parametrize("model", ["'besag'", "'besag', scale.model=TRUE, prior='pc.prec'", "'car'"])
def test_a_rare_disease_with_a_field_converges_from_default_starts(carolina, model):
    counties, g = carolina
    rng, east = np.random.default_rng(0), counties.geometry.bounds["minx"].to_numpy()
    rate, trials, rho = 1e-4 * np.exp(0.7 * np.sin(east)), rng.integers(1e6, 2e7, 100), 5e-6
    data = counties.assign(n=trials, y=rng.binomial(trials, rng.beta(rate / rho, (1 - rate) / rho)))
    options = {"control_inla": {"int_strategy": "ccd"}} if model == "'car'" else {}
    fit = inla(
        f"y ~ f(id, graph=g, model={model})", data, "betabinomial", Ntrials="n", env={"g": g}, **options
    )
    assert fit.convergence.converged
    assert not fit.convergence.repairs
    fitted = fit.summary_fitted_values
    assert ((fitted["0.025quant"] < rate) & (rate < fitted["0.975quant"])).mean() > 0.85
    assert rho / 3 < fit.summary_hyperpar["0.5quant"].iloc[0] < rho * 3
