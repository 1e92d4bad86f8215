"""Priors for the Weibull shape α, whose internal scale is θ = 10 log α."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.priors.base import PRIORS, TwoSided, positive
from pyinla_lite.priors.classical import LogGamma


def weibull_shape(theta: Array) -> Array:
    """α."""
    return np.exp(theta / 10)


class GammaShape(LogGamma):
    """α ~ Gamma(shape, rate)."""

    def log_density(self, theta: Array) -> Array:
        return super().log_density(theta / 10) - np.log(10)


@PRIORS.register("pc.alphaw")
class PcWeibullShape(TwoSided):
    """The PC prior with the exponential as its base model, and half of the mass on each side of α = 1.

    With s = 1/α − 1 and γ Euler's constant, d²/2 = Γ(2 + s) − log(1 + s) + γs − 1.
    """

    def __init__(self, rate: float) -> None:
        positive(rate=rate)
        self.rate = rate

    def _log_density(self, theta: Array, rounding: float) -> Array:
        log_inverse = np.minimum(-theta / 10, 4.5)  # the density is 0 in floats well before Γ overflows
        s, euler = np.expm1(log_inverse), np.euler_gamma
        near, gamma = np.abs(s) < 3e-4, special.gamma(2 + s)
        apart = np.where(near, 1.0, s)
        # Near α = 1 the terms cancel, and the derivatives of d²/2 at s = 0 take over.
        psi, trigamma, tetragamma = 1 - euler, np.pi**2 / 6 - 1, 2 - 2 * special.zeta(3)
        second, third = psi**2 + trigamma + 1, psi**3 + 3 * psi * trigamma + tetragamma - 2
        square = np.where(near, second + third * s / 3, 2 * (gamma - 1 - log_inverse + euler * s) / apart**2)
        slope = np.where(
            near,
            second + third * s / 2,
            (gamma * special.digamma(2 + s) - np.exp(-log_inverse) + euler) / apart,
        )
        log_speed = np.log(slope / np.sqrt(square) / 10) + log_inverse
        return np.log(self.rate / 2) + log_speed - self.rate * np.hypot(s * np.sqrt(square), rounding)
