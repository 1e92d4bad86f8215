"""The gamma-count family."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite import inla
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from tests.likelihoods.family_checks import (
    check_counts,
    check_derivatives,
)


def density(y, eta, theta):
    alpha, x = mp.exp(theta), 2.5 * mp.exp(eta + theta)
    if y == 0 or x > alpha * y:  # the upper tails keep more digits there
        return mp.gammainc(alpha * (y + 1), x, regularized=True) - (
            y and mp.gammainc(alpha * y, x, regularized=True)
        )
    return mp.gammainc(alpha * y, 0, x, regularized=True) - mp.gammainc(
        alpha * (y + 1), 0, x, regularized=True
    )


@pytest.mark.parametrize("log_alpha", [-3, -0.6, 0.01, 2])
@pytest.mark.parametrize(("y", "eta"), [(0, -8), (0, 3), (1, -15), (3, 0.3), (5, 4), (60, 0), (3000, 7.1)])
def test_derivatives(log_alpha, y, eta):
    check_derivatives(FAMILIES["gammacount"](), density, y, eta, [log_alpha], 1e-6, E=2.5)


def test_poisson_tail():
    found = FAMILIES["gammacount"]().log_density(Observations.of(5), np.log([60.0]), np.zeros(1))
    assert found == pytest.approx(-44.3158, abs=1e-4)


@pytest.mark.parametrize("log_alpha", [-2, -0.6, 0, 1, 3])
@pytest.mark.parametrize("eta", [-1.2, 0.5, 3.5])
def test_distribution_and_true_mean(log_alpha, eta):
    check_counts(FAMILIES["gammacount"](), eta, [log_alpha], 500, E=2.5)


def test_counts_in_the_thousands_fit_without_exposure():
    y = np.random.default_rng(0).poisson(4000, 60)
    fit = inla("y ~ 1", {"y": y}, "gammacount")
    assert fit.summary_fixed["mean"].iloc[0] == pytest.approx(np.log(y.mean()), abs=1e-3)
