"""The bound η ≥ 0, as a likelihood. It is no family: the model adds such rows for truncated fields."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import Likelihood, Observations
from pyinla_lite.likelihoods.links import Derivatives


def truncated_moments(a: Array) -> tuple[Array, Array, Array, Array]:
    """The mean, variance, skewness and excess kurtosis of a standard normal, given that it is above −a."""
    a = np.maximum(a, -30.0)  # further out the differences below cancel, and the mass is e⁻⁴⁵⁰
    mean = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(a, 30.0) / np.sqrt(2))
    height = mean + a
    variance = 1 - mean * height
    third = mean * (height**2 - variance)
    fourth = mean * (2 * height * variance - third) - height * third
    return mean, variance, third / variance**1.5, fourth / variance**2


def tilted_step(mean: Array, variance: Array, curvature: Array, slope: Array) -> tuple[Array, ...]:
    """For η ~ N(mean, variance) with its site swapped for the step, in closed form: log E[step/site]; the mean
    and variance in the marginal's units; the third and fourth cumulants."""
    widening = 1 / np.maximum(1 - curvature * variance, 1e-9)
    spread = variance * widening
    a = (mean - slope * spread) / np.sqrt(spread)
    lift, ratio, third, fourth = truncated_moments(a)
    log_mass = special.log_ndtr(a) + (np.log(widening) + slope**2 * spread) / 2
    return log_mass, (lift - slope * np.sqrt(spread)) * np.sqrt(widening), ratio * widening, third, fourth


class Step(Likelihood):
    """p = 1 where η ≥ 0, and 0 elsewhere."""

    links = ("identity",)

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        zero = np.zeros_like(eta)
        return np.where(eta >= 0, 0.0, -np.inf), zero, zero, zero

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return np.ones_like(eta)

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return np.ones_like(eta)
