"""The beta family."""

import mpmath as mp
import pytest

from pyinla_lite import InputError, inla
from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    PROBABILITY,
    check_continuous,
    check_derivatives,
)


@pytest.mark.parametrize("link", PROBABILITY)
@pytest.mark.parametrize("theta", [-5, 1.5, 11])
@pytest.mark.parametrize(("y", "eta"), [(0.3, -0.8), (1e-12, 1), (1 - 1e-9, 3), (0.5, -12)])
def test_derivatives(link, theta, y, eta):
    def density(y, eta, theta):
        a, b = (3 * mp.exp(theta) * p for p in (PROBABILITY[link](eta), 1 - PROBABILITY[link](eta)))
        return y ** (a - 1) * (1 - y) ** (b - 1) / mp.beta(a, b)

    check_derivatives(FAMILIES["beta"](link), density, y, eta, [theta], 1e-8, scale=3)


@pytest.mark.parametrize("theta", [0, 3])
def test_distribution(theta):
    check_continuous(FAMILIES["beta"](), -0.7, [theta], 0, 0.3, scale=3)


@pytest.mark.parametrize("end", [0.0, 1.0])
def test_the_ends_are_refused(end):
    with pytest.raises(InputError, match="row 1: a beta response must lie strictly between"):
        inla("y ~ 1", {"y": [0.4, end, 0.2]}, "beta")
