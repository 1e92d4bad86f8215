"""The binomial family with extra zeros."""

import pytest

from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import PROBABILITY, binomial, check_counts, check_derivatives, with_zeros

pytestmark = [pytest.mark.parametrize("kind", [0, 1]), pytest.mark.parametrize("link", PROBABILITY)]


@pytest.mark.parametrize(
    ("y", "trials", "eta"),
    [(0, 12, -2), (0, 12, 3), (1, 12, -12), (4, 12, 0), (12, 12, 2), (1, 1, 0), (2, 3e6, -13)],
)
def test_derivatives(kind, link, y, trials, eta):
    def density(y, eta, logit):
        return with_zeros(kind, lambda k: binomial(k, trials, PROBABILITY[link](eta)), y, logit)

    check_derivatives(
        FAMILIES[f"zeroinflatedbinomial{kind}"](link), density, y, eta, [-1], 1e-8, Ntrials=trials
    )


@pytest.mark.parametrize("eta", [-9, -2, 0.5])
def test_distribution(kind, link, eta):
    check_counts(FAMILIES[f"zeroinflatedbinomial{kind}"](link), eta, [-0.7], 30, Ntrials=30)
