"""The Poisson family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.likelihoods.counts import Counts
from pyinla_lite.likelihoods.links import Derivatives


@FAMILIES.register("poisson")
class Poisson(Counts):
    """log p = y log μ − μ − log y!, with μ = E e^η."""

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_mean = eta + obs.log_E
        return obs.y * log_mean - np.exp(log_mean) - obs.log_factorial

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        log_mean = eta + obs.log_E
        minus_mean = -np.exp(log_mean)
        return obs.y * log_mean + minus_mean - obs.log_factorial, obs.y + minus_mean, minus_mean, minus_mean

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.gammaincc(obs.y + 1, obs.E * np.exp(eta))

    def sf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.gammainc(obs.y + 1, obs.E * np.exp(eta))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return poisson_draws(obs.E * np.exp(eta), rng)


def poisson_draws(mean: Array, rng: np.random.Generator) -> Array:
    """Poisson counts as floats. Past NumPy's limit the noise is lost in rounding, so the mean stands."""
    return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)
