"""The penalised-complexity prior for the degrees of freedom of a t distribution."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.errors import InputError
from pyinla_lite.priors.base import PRIORS, Prior, probability


def _divergence(theta: Array) -> tuple[Array, Array]:
    """KL(unit-variance t ‖ N(0, 1)) at ν = 2 + e^θ, and minus its slope in θ."""
    excess = np.exp(theta)
    nu, w = 2 + excess, 1 / (2 + excess)
    entropy = (nu + 1) / 2 * (special.digamma((nu + 1) / 2) - special.digamma(nu / 2))
    entropy += theta / 2 + special.betaln(nu / 2, 0.5)
    slope = excess * (nu + 1) / 4 * (special.zeta(2, (nu + 1) / 2) - special.zeta(2, nu / 2)) + 0.5
    # Both cancel for large ν, where their series in 1/ν take over.
    series = w**2 * (3 / 4 + w * (3 / 2 + w * (17 / 8 + w * 29 / 10)))
    series_slope = excess * w**3 * (3 / 2 + w * (9 / 2 + w * (17 / 2 + w * 29 / 2)))
    return np.where(nu > 200, series, (LOG_2PI + 1) / 2 - entropy), np.where(nu > 200, series_slope, slope)


@PRIORS.register("pc.dof")
class PcDegreesOfFreedom(Prior):
    """For ν = 2 + e^θ with base model ν = ∞:  d = √(2 KL) is exponential, with P(ν < u) = alpha."""

    def __init__(self, u: float, alpha: float) -> None:
        probability(alpha=alpha)
        if not u > 2:
            raise InputError(f"Its u must be above 2, not {u:g}.")
        self.rate = -np.log(alpha) / np.sqrt(2 * _divergence(np.log(u - 2))[0])

    def log_density(self, theta: Array) -> Array:
        divergence, slope = _divergence(theta)
        distance = np.sqrt(2 * divergence)
        return np.log(self.rate * slope / distance) - self.rate * distance
