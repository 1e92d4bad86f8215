"""The negative binomial family."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite.likelihoods.base import FAMILIES, Observations
from tests.likelihoods.family_checks import (
    check_counts,
    check_derivatives,
    nbinomial,
)


@pytest.mark.parametrize("log_size", [-9, 0.5, 2.6, 12, 39])
@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (1, -30), (39, 3), (2, 20), (20_000, 9)])
def test_derivatives(log_size, y, eta):
    def density(y, eta, theta):
        return nbinomial(y, 2.5 * mp.exp(eta), mp.exp(theta))

    check_derivatives(FAMILIES["nbinomial"](), density, y, eta, [log_size], E=2.5)


@pytest.mark.parametrize(("variant", "factor"), [(1, 2.5), (2, 0.25)])
def test_variants_scale_the_size(variant, factor):
    def density(y, eta, theta):
        return nbinomial(y, 2.5 * mp.exp(eta), factor * mp.exp(theta))

    check_derivatives(FAMILIES["nbinomial"](variant=variant), density, 4, 0.2, [1.0], E=2.5, scale=0.25)


def test_poisson_limit():
    found = FAMILIES["nbinomial"]().log_density(Observations.of(39), np.array([4.0]), np.log([6e16]))
    assert found == pytest.approx(-5.22991, abs=1e-5)


@pytest.mark.parametrize("log_size", [-1, 2, 13, 15, 39])
def test_distribution(log_size):
    check_counts(FAMILIES["nbinomial"](), 1.0, [log_size], 800, E=2.5)
