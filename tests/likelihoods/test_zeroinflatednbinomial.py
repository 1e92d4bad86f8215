"""The negative binomial family with extra zeros."""

import mpmath as mp
import pytest

from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_counts,
    check_derivatives,
    nbinomial,
    with_zeros,
)

pytestmark = pytest.mark.parametrize("kind", [0, 1])


@pytest.mark.parametrize("log_size", [-9, 1, 39])
@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (0, 9), (1, -40), (3, 1), (39, 3)])
def test_derivatives(kind, log_size, y, eta):
    def density(y, eta, log_size, logit):
        return with_zeros(kind, lambda k: nbinomial(k, 2.5 * mp.exp(eta), mp.exp(log_size)), y, logit)

    check_derivatives(FAMILIES[f"zeroinflatednbinomial{kind}"](), density, y, eta, [log_size, -1], E=2.5)


@pytest.mark.parametrize(("eta", "log_size"), [(-30, 1), (-3, -3), (1, 0.5), (1, 39)])
def test_distribution(kind, eta, log_size):
    check_counts(FAMILIES[f"zeroinflatednbinomial{kind}"](), eta, [log_size, -0.7], 300, E=2.5)
