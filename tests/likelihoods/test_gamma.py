"""The gamma family."""

import mpmath as mp
import pytest

from pyinla_lite import InputError, inla
from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_continuous,
    check_derivatives,
)


def density(y, eta, theta):
    shape = 3 * mp.exp(theta)
    rate = shape / mp.exp(eta)
    return rate**shape * y ** (shape - 1) * mp.exp(-rate * y) / mp.gamma(shape)


@pytest.mark.parametrize("theta", [-8, 0.5, 8, 9, 30])
@pytest.mark.parametrize(("y", "eta"), [(1, 0), (2.5, 0.4), (1e-12, 3), (1e9, -2)])
def test_derivatives(theta, y, eta):
    check_derivatives(FAMILIES["gamma"](), density, y, eta, [theta], scale=3)


@pytest.mark.parametrize("theta", [-1.5, 2])
def test_distribution(theta):
    check_continuous(FAMILIES["gamma"](), 1.0, [theta], 0, 2.0, scale=3)


def test_a_zero_is_refused():
    with pytest.raises(InputError, match="row 1: a gamma response must be above 0"):
        inla("y ~ 1", {"y": [1.0, 0.0, 2.0]}, "gamma")
