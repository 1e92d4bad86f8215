"""The Poisson family."""

import mpmath as mp
import pytest

from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_counts,
    check_derivatives,
    poisson,
)


@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (0, -40), (3, 1), (5, -60), (2, 25), (100_000, 10.6)])
def test_derivatives(y, eta):
    check_derivatives(FAMILIES["poisson"](), lambda y, eta: poisson(y, 2.5 * mp.exp(eta)), y, eta, [], E=2.5)


@pytest.mark.parametrize("eta", [-6, 0.5, 4])
def test_distribution(eta):
    check_counts(FAMILIES["poisson"](), eta, [], 300, E=2.5)
