"""Penalised-complexity priors (Simpson, Rue, Riebler, Martins and Sørbye 2017).

Each is π(θ) = λ exp(−λd) |dd/dθ|, with d = √(2 KL) the distance from a base model.
"""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.priors.base import PRIORS, Prior, TwoSided, positive, probability


@PRIORS.register("pc.prec")
class PcPrecision(Prior):
    """σ = e^(−θ/2) is exponential, with P(σ > u) = alpha."""

    def __init__(self, u: float, alpha: float) -> None:
        positive(u=u)
        probability(alpha=alpha)
        self.rate = -np.log(alpha) / u

    def log_density(self, theta: Array) -> Array:
        return np.log(self.rate / 2) - self.rate * np.exp(-theta / 2) - theta / 2


@PRIORS.register("pc.mgamma")
class PcSize(Prior):
    """For a size or shape r = e^θ with base model r = ∞:  d² = 2(log r − ψ(r))."""

    def __init__(self, rate: float) -> None:
        positive(rate=rate)
        self.rate = rate

    def log_density(self, theta: Array) -> Array:
        r, w = np.exp(theta), np.exp(-theta)
        # Both differences cancel for large r, where their series take over.
        half_square = np.where(r > 300, w / 2 + w**2 / 12 - w**4 / 120, theta - special.digamma(r))
        slope = np.where(r > 300, w / 2 + w**2 / 6 - w**4 / 30, r * special.zeta(2, r) - 1)
        distance = np.sqrt(2 * half_square)
        return np.log(self.rate * slope / distance) - self.rate * distance


@PRIORS.register("pc.gamma")
class PcInverseSize(PcSize):
    """`pc.mgamma` for 1/r = e^θ."""

    def log_density(self, theta: Array) -> Array:
        return super().log_density(-theta)


@PRIORS.register("pc.gammacount")
class PcGammaCount(TwoSided):
    """For α = e^θ with base model α = 1:  d² = 2((α − 1)ψ(α) − log Γ(α)), half of the mass on each side."""

    def __init__(self, rate: float) -> None:
        positive(rate=rate)
        self.rate = rate

    def _log_density(self, theta: Array, rounding: float) -> Array:
        alpha, gap = np.exp(theta), np.expm1(theta)
        near = np.abs(gap) < 1e-3
        series = np.pi**2 / 6 - 4 / 3 * special.zeta(3) * gap + np.pi**4 / 60 * gap**2
        direct = 2 * (gap * special.digamma(alpha) - special.gammaln(alpha)) / np.where(near, 1.0, gap**2)
        ratio = np.sqrt(np.where(near, series, direct))  # d / |α − 1|
        slope = alpha * special.zeta(2, alpha) / ratio
        return np.log(self.rate / 2 * slope) - self.rate * np.hypot(ratio * gap, rounding)


@PRIORS.register("pc.cor0", "pc.rho0")
class PcCorrelationZero(TwoSided):
    """For ρ = tanh(θ/2) with base model ρ = 0:  d² = −log(1 − ρ²) and P(|ρ| > u) = alpha."""

    def __init__(self, u: float, alpha: float) -> None:
        probability(u=u, alpha=alpha)
        self.rate = -np.log(alpha) / np.sqrt(-np.log1p(-u * u))

    def _log_density(self, theta: Array, rounding: float) -> Array:
        half = np.maximum(np.abs(theta) / 2, 1e-100)
        distance = np.sqrt(2 * np.log1p(2 * np.sinh(half / 2) ** 2))
        return np.log(self.rate / 4 * np.tanh(half) / distance) - self.rate * np.hypot(distance, rounding)


@PRIORS.register("pc.cor1", "pc.rho1")
class PcCorrelationOne(Prior):
    """For ρ = tanh(θ/2) with base model ρ = 1:  d = √(1 − ρ) and P(ρ > u) = alpha."""

    def __init__(self, u: float, alpha: float) -> None:
        from scipy.optimize import brentq

        probability(alpha=alpha)
        if not (-1 < u < 1 and alpha > np.sqrt((1 - u) / 2)):
            raise InputError("It needs −1 < u < 1 and alpha > √((1 − u)/2).")
        self.rate = brentq(
            lambda r: np.expm1(-r * np.sqrt(1 - u)) / np.expm1(-r * 2**0.5) - alpha, 1e-12, 1e12
        )

    def log_density(self, theta: Array) -> Array:
        log_distance = (np.log(2) + special.log_expit(-theta)) / 2
        constant = np.log(self.rate / 2 / -np.expm1(-self.rate * 2**0.5))
        return constant - self.rate * np.exp(log_distance) + log_distance + special.log_expit(theta)
