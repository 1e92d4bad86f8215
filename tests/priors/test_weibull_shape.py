import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from pyinla_lite.priors.weibull_shape import GammaShape, PcWeibullShape


@pytest.mark.parametrize("theta", [-9.0, -1e-3, 2e-3, 0.01, 4.0, 25.0])
def test_pc_prior_is_exponential_in_the_distance(theta):
    def distance(t):
        alpha = mp.exp(t / 10)
        return mp.sqrt(2 * (mp.gamma(1 + 1 / alpha) + mp.log(alpha) - mp.euler * (1 - 1 / alpha) - 1))

    with mp.workdps(40):
        truth = mp.log(2.5 * abs(mp.diff(distance, theta))) - 5 * distance(mp.mpf(theta))
    assert PcWeibullShape(5).log_density(np.array(theta)) == pytest.approx(float(truth), abs=1e-6)


def test_pc_prior_has_half_its_mass_on_each_side():
    for ends in ((-60, 0), (0, 400)):
        mass = integrate.quad(lambda t: np.exp(PcWeibullShape(5).log_density(np.array(t))), *ends)[0]
        assert mass == pytest.approx(0.5, abs=1e-6)


def test_gamma_prior_is_on_alpha_itself():
    alpha = np.array([0.3, 1.0, 4.0])
    expected = stats.gamma(0.001, scale=1000).logpdf(alpha) + np.log(alpha / 10)
    np.testing.assert_allclose(GammaShape(0.001, 0.001).log_density(10 * np.log(alpha)), expected)
