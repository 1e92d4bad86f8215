"""The Gaussian family."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_continuous,
    check_derivatives,
)


@pytest.mark.parametrize(("y", "eta", "theta"), [(0.3, 1, 0.5), (1e6, -3, -20), (0, 40, 12)])
def test_derivatives(y, eta, theta):
    def density(y, eta, theta):
        return mp.npdf(y, eta, 1 / mp.sqrt(3 * mp.exp(theta)))

    check_derivatives(FAMILIES["gaussian"](), density, y, eta, [theta], scale=3)


def test_distribution():
    check_continuous(FAMILIES["gaussian"](), 1.0, [-1.0], -np.inf, 0.4, scale=3)
