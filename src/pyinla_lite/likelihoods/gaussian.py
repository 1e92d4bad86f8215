"""The Gaussian family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.priors.hyper import precision


@FAMILIES.register("gaussian", "normal")
class Gaussian(Likelihood):
    """y ~ N(η, 1/(sτ)), with s the `scale` and θ = log τ."""

    hypers = (precision("the Gaussian observations"),)
    links = ("identity",)
    arguments = ("scale",)
    quadratic = True

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        tau = obs.scale * np.exp(theta[0])
        return (np.log(tau) - LOG_2PI) / 2 - tau / 2 * (obs.y - eta) ** 2

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        tau, zero = obs.scale * np.exp(theta[0]), np.zeros_like(eta)
        return self.log_density(obs, eta, theta), tau * (obs.y - eta), zero - tau, zero

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.ndtr((obs.y - eta) * np.sqrt(obs.scale * np.exp(theta[0])))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta, 1 / np.sqrt(obs.scale * np.exp(theta[0])))

    def problems(self, obs: Observations) -> Problems:
        yield obs.scale <= 0, "scale must be above 0"

    def spread(self, obs: Observations) -> float:
        # R-INLA's initial precisions of e⁴ then give each part an sd of about half the data's.
        return 4 * float(obs.y.std()) or 1.0

    def sharpness(self, theta: Array) -> float:
        return 0.0
