"""The Poisson family with extra zeros."""

import mpmath as mp
import numpy as np
import pytest

from pyinla_lite import inla
from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import (
    check_counts,
    check_derivatives,
    poisson,
    with_zeros,
)

pytestmark = pytest.mark.parametrize("kind", [0, 1])


@pytest.mark.parametrize("logit", [-30, -1, 6])
@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (0, 9), (0, -40), (1, -40), (2, -60), (3, 1), (2, 12)])
def test_derivatives(kind, logit, y, eta):
    def density(y, eta, logit):
        return with_zeros(kind, lambda k: poisson(k, 2.5 * mp.exp(eta)), y, logit)

    check_derivatives(FAMILIES[f"zeroinflatedpoisson{kind}"](), density, y, eta, [logit], E=2.5)


@pytest.mark.parametrize("eta", [-45, -2, 0.5, 4])
def test_distribution(kind, eta):
    check_counts(FAMILIES[f"zeroinflatedpoisson{kind}"](), eta, [-0.7], 300, E=2.5)


def test_the_intercept_against_a_grid(kind):
    rng = np.random.default_rng(0)
    y = rng.poisson(2.5, 60) * (rng.random(60) > 0.3)
    fit = inla("y ~ 1", {"y": y}, f"zeroinflatedpoisson{kind}")
    eta, logit = np.meshgrid(np.linspace(0, 2, 301), np.linspace(-12, 2, 301))
    p, zero, count = 1 / (1 + np.exp(-logit)), np.exp(-np.exp(eta)), (y > 0).sum()
    log_mass = y.sum() * eta + count * np.log((1 - p) * zero / (1 if kind else 1 - zero))
    log_mass += (60 - count) * np.log(p + kind * (1 - p) * zero) - 0.1 * (logit + 1) ** 2
    mass = np.exp(log_mass - log_mass.max())
    for values, table in ((eta, fit.summary_fixed), (logit, fit.internal_summary_hyperpar)):
        mean = np.average(values, weights=mass)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=mass))
        np.testing.assert_allclose(table.iloc[0, :2], [mean, sd], atol=0.03 * sd)
