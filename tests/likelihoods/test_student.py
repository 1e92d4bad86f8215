"""Student's t family, and the prior of its degrees of freedom."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite import inla
from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_continuous,
    check_derivatives,
)


def density(y, eta, log_tau, log_excess):
    nu = 2 + mp.exp(log_excess)
    unit = mp.sqrt(3 * mp.exp(log_tau) * nu / (nu - 2))
    return unit * (1 + (unit * (y - eta)) ** 2 / nu) ** (-(nu + 1) / 2) / (mp.sqrt(nu) * mp.beta(nu / 2, 0.5))


@pytest.mark.parametrize("log_excess", [-6, 1, 12, 35])
@pytest.mark.parametrize(("y", "eta"), [(0.3, 0.1), (0.3, 2), (1e5, 0)])
def test_derivatives(log_excess, y, eta):
    check_derivatives(FAMILIES["t"](), density, y, eta, [0.7, log_excess], scale=3)


def test_distribution():
    check_continuous(FAMILIES["t"](), 1.0, [-1.0, 1.0], -np.inf, 0.4, scale=3)


def test_the_prior_of_the_degrees_of_freedom_has_its_stated_mass():
    prior, below = FAMILIES["t"]().hypers[1].prior, np.linspace(-40, np.log(13), 20_001)
    for theta in (below, np.linspace(below[-1], 30, 20_001)):
        assert np.trapezoid(np.exp(prior.log_density(theta)), theta) == pytest.approx(0.5, abs=1e-5)


def test_coefficient_against_a_grid_with_an_outlier():
    y = np.r_[np.random.default_rng(0).normal(size=14), 60.0]
    fixed = {"prec": {"initial": 0, "fixed": True}, "dof": {"initial": np.log(2), "fixed": True}}
    fit = inla("y ~ 1", {"y": y}, "t", control_family={"hyper": fixed})
    grid = np.linspace(-3, 3, 2001)
    mass = np.prod((1 + (y[:, None] - grid) ** 2 / 2) ** -2.5, axis=0)
    mean = np.average(grid, weights=mass)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=mass))
    np.testing.assert_allclose(fit.summary_fixed.iloc[0, :2], [mean, sd], atol=0.02 * sd)
