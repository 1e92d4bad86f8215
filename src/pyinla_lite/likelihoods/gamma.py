"""The gamma family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.priors.hyper import Hyper

_NAMES = (
    "Precision-parameter for the Gamma observations",
    "Intern precision-parameter for the Gamma observations",
)


def _constant(shape: Array) -> Array:
    """a log a − a − log Γ(a), by Stirling's series where its terms would cancel."""
    series = (np.log(shape) - LOG_2PI) / 2 - 1 / (12 * shape)
    return np.where(shape > 1e4, series, shape * (np.log(shape) - 1) - special.gammaln(shape))


@FAMILIES.register("gamma")
class Gamma(Likelihood):
    """Mean μ = e^η, shape sφ and so variance μ²/(sφ), with s the `scale` and θ = log φ."""

    hypers = (Hyper("prec", *_NAMES, np.exp, "loggamma", (1.0, 0.01), np.log(100)),)
    arguments = ("scale",)

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        shape, log_y = obs.scale * np.exp(theta[0]), obs.log_y
        return _constant(shape) - log_y + shape * (log_y - eta - np.expm1(log_y - eta))

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        shape, gap = obs.scale * np.exp(theta[0]), obs.log_y - eta
        curvature = shape * np.exp(gap)
        return self.log_density(obs, eta, theta), shape * np.expm1(gap), -curvature, curvature

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        shape = obs.scale * np.exp(theta[0])
        return special.gammainc(shape, shape * obs.y * np.exp(-eta))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        shape = obs.scale * np.exp(theta[0])
        return np.maximum(rng.gamma(shape, np.exp(eta) / shape), np.finfo(float).tiny)

    def problems(self, obs: Observations) -> Problems:
        yield obs.y <= 0, "a gamma response must be above 0"
        yield obs.scale <= 0, "scale must be above 0"
