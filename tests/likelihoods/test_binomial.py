"""The binomial family and its links."""

import pytest

from pyinla_lite.likelihoods.base import FAMILIES
from tests.likelihoods.family_checks import PROBABILITY, binomial, check_counts, check_derivatives


@pytest.mark.parametrize("link", PROBABILITY)
@pytest.mark.parametrize(("y", "eta"), [(0, 0.3), (4, -1), (12, 2), (3, -12), (3, 4), (12, 4), (0, -12)])
def test_derivatives(link, y, eta):
    family = FAMILIES["binomial"](link)
    check_derivatives(family, lambda y, eta: binomial(y, 12, PROBABILITY[link](eta)), y, eta, [], Ntrials=12)


@pytest.mark.parametrize(("y", "trials", "eta"), [(3, 12, 90), (3, 12, -90), (510, 5_000_000, -9.2)])
def test_far_tails_and_rare_events(y, trials, eta):
    def density(y, eta):
        return binomial(y, trials, PROBABILITY["logit"](eta))

    check_derivatives(FAMILIES["binomial"](), density, y, eta, [], Ntrials=trials)


@pytest.mark.parametrize("link", PROBABILITY)
@pytest.mark.parametrize("eta", [-4, 0.5])
def test_distribution(link, eta):
    check_counts(FAMILIES["binomial"](link), eta, [], 30, Ntrials=30)
