"""The gamma-count family (Winkelmann 1995): events whose waiting times are gamma."""

import math

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array, floats, strict_kernel
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.likelihoods.counts import Counts, first_count
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.priors.hyper import Hyper

_NAME = "parameter for Gammacount observations"


@strict_kernel
def _tail_ratio(a: float, x: float) -> float:
    """The nearer tail of Gamma(a) at x, over g = xᵃe⁻ˣ/Γ(a): the lower if x < a + 1, else the upper."""
    if x < a + 1:
        term = total = 1 / a
        while term > 1e-16 * total:  # two terms for each division
            step = term * x / ((a + 1) * (a + 2))
            a += 2
            term = step * x
            total += step * a + term
        return total
    # Legendre's continued fraction, summed as the series of differences between its convergents.
    b, j = x + 1 - a, 0.0
    ratio = term = total = 1 / b
    while abs(term) > 1e-16 * total:
        j += 1
        b += 2
        top = j * (a - j) * ratio
        ratio = 1 / (b + top)
        term *= -top * ratio
        total += term
    return total


@strict_kernel
def _log_probability(y: Array, alpha: float, log_x: Array, out: Array) -> None:
    """p = G(a₀, x) − G(a₁, x), from whichever tails are small. Its derivatives need only g₀/p and g₁/p."""
    for i in range(len(y)):
        a0, a1 = alpha * y[i], alpha * (y[i] + 1)
        log_gamma0, log_gamma1 = (math.lgamma(a0) if a0 > 0 else math.inf), math.lgamma(a1)
        for k in range(len(log_x)):
            t = log_x[k, i]
            x = math.exp(t)
            log_g0, log_g1 = a0 * t - x - log_gamma0, a1 * t - x - log_gamma1
            log_ratio = alpha * t + log_gamma0 - log_gamma1
            tail0, tail1 = (_tail_ratio(a0, x) if a0 > 0 else 0.0), _tail_ratio(a1, x)
            if a0 > 0 and x < a0 + 1:
                ratio = math.exp(log_ratio)
                r0 = 1 / (tail0 - ratio * tail1)
                value, r1 = log_g0 - math.log(r0), r0 * ratio
            elif x >= a1 + 1:
                ratio = math.exp(-log_ratio)
                r1 = 1 / (tail1 - ratio * tail0)
                value, r0 = log_g1 - math.log(r1), r1 * ratio
            else:
                g0, g1 = math.exp(log_g0), math.exp(log_g1)
                outside = g0 * tail0 + g1 * tail1
                value, r0, r1 = math.log1p(-outside), g0 / (1 - outside), g1 / (1 - outside)
            out[0, k, i] = value
            if len(out) > 1:
                first = r0 - r1
                u0, u1 = a0 - x - first, a1 - x - first
                second = r0 * u0 - r1 * u1
                out[1, k, i], out[2, k, i] = first, second
                out[3, k, i] = r0 * u0 * u0 - r1 * u1 * u1 - first * (x + second)


@FAMILIES.register("gammacount")
class GammaCount(Counts):
    """p = G(αy, αμ) − G(α(y + 1), αμ), with μ = E e^η, θ = log α and G the regularised incomplete gamma.

    α = 1 is Poisson and α > 1 is under-dispersed. The mean is Σₖ G(kα, αμ), not μ.
    """

    hypers = (Hyper("alpha", f"Alpha {_NAME}", f"Log-alpha {_NAME}", np.exp, "pc.gammacount", (3.0,), 0.0),)

    def _evaluate(self, obs: Observations, eta: Array, theta: Array, orders: int) -> Array:
        log_x = floats(np.atleast_2d(eta + (obs.log_E + theta[0])))
        out = np.empty((orders, *log_x.shape))
        _log_probability(floats(obs.y), math.exp(min(theta[0], 20.0)), log_x, out)
        return out.reshape(orders, *eta.shape)

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return self._evaluate(obs, eta, theta, 1)[0]

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        value, first, second, third = self._evaluate(obs, eta, theta, 4)
        return value, first, second, third

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.gammaincc(np.exp(theta[0]) * (obs.y + 1), obs.E * np.exp(eta + theta[0]))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        alpha, rate = np.exp(theta[0]), np.minimum(obs.E * np.exp(eta), 1e15)
        uniform = rng.random(rate.shape)
        # P(Y > y) is G(α(y + 1), αμ).
        return first_count(lambda y: ~(special.gammainc(alpha * (y + 1), alpha * rate) > uniform), rate.shape)

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        alpha, rate = np.exp(theta[0]), obs.E * np.exp(eta)
        # The renewal theorem's limit, which is reached exponentially fast.
        mean = rate + (1 / alpha - 1) / 2
        early = rate * alpha * (1 - np.cos(2 * np.pi / max(alpha, 4.0))) < 36
        if early.any():
            x, last = alpha * rate[early], int(_beyond(rate[early].max(), alpha))
            mean[early] = sum(special.gammainc(alpha * k, x) for k in range(1, last + 1))
        return mean

    def sharpness(self, theta: Array) -> float:
        return max(1.0, float(np.exp(theta[0] / 2)))


def _beyond(rate: Array, alpha: float) -> Array:
    """A count that is exceeded with a probability below rounding error."""
    return np.ceil(rate + 9 * np.sqrt(rate / alpha) + 25 / alpha + 1)
