"""Priors that put a textbook distribution on θ or on a simple function of it."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.priors.base import PRIORS, Prior, positive


@PRIORS.register("loggamma")
class LogGamma(Prior):
    """e^θ ~ Gamma(shape, rate)."""

    def __init__(self, shape: float, rate: float) -> None:
        positive(shape=shape, rate=rate)
        self.shape, self.rate = shape, rate

    def log_density(self, theta: Array) -> Array:
        constant = self.shape * np.log(self.rate) - special.gammaln(self.shape)
        return constant + self.shape * theta - self.rate * np.exp(theta)


@PRIORS.register("flat")
class Flat(Prior):
    """π(θ) = 1. It is improper, and so may the posterior be."""

    def log_density(self, theta: Array) -> Array:
        return np.zeros_like(theta, float)


@PRIORS.register("normal", "gaussian")
class Normal(Prior):
    """θ ~ N(mean, 1/precision). A precision of 0 is flat."""

    def __init__(self, mean: float, precision: float) -> None:
        if precision:
            positive(precision=precision)
        self.mean, self.precision = mean, precision

    def log_density(self, theta: Array) -> Array:
        constant = (np.log(self.precision) - LOG_2PI) / 2 if self.precision else 0.0
        return constant - self.precision * (theta - self.mean) ** 2 / 2


@PRIORS.register("logtnormal", "logtgaussian")
class LogTruncatedNormal(Normal):
    """σ = e^(−θ/2) ~ N(mean, 1/precision), truncated to σ > 0."""

    def log_density(self, theta: Array) -> Array:
        kept = special.log_ndtr(self.mean * np.sqrt(self.precision)) if self.precision else 0.0
        return super().log_density(np.exp(-theta / 2)) - kept - theta / 2 - np.log(2)


@PRIORS.register("logitbeta")
class LogitBeta(Prior):
    """1/(1 + e^(−θ)) ~ Beta(a, b)."""

    def __init__(self, a: float, b: float) -> None:
        positive(a=a, b=b)
        self.a, self.b = a, b

    def log_density(self, theta: Array) -> Array:
        kernel = self.a * special.log_expit(theta) + self.b * special.log_expit(-theta)
        return kernel - special.betaln(self.a, self.b)
