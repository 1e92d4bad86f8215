"""Link functions, from the linear predictor η to a mean or a probability."""

from typing import TypeAlias

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array

Derivatives: TypeAlias = tuple[Array, Array, Array, Array]
"""A function of η and its first three derivatives."""


def softplus(x: Array) -> Array:
    """log(1 + eˣ), several times quicker than `np.logaddexp`."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def compose(outer: Derivatives, inner: Derivatives) -> Derivatives:
    """The derivatives of f(g(η)), from f's at g(η) and g's."""
    (f0, f1, f2, f3), (_, g1, g2, g3) = outer, inner
    return f0, f1 * g1, f2 * g1 * g1 + f1 * g2, (f3 * g1 * g1 + 3 * f2 * g2) * g1 + f1 * g3


class Link:
    """The identity link, and the base of the others. Every inverse link is rising."""

    name = "identity"

    def inverse(self, eta: Array) -> Array:
        """g⁻¹(η)."""
        return eta

    def forward(self, mean: Array) -> Array:
        """g(μ)."""
        return mean

    def log_slope(self, eta: Array) -> Array:
        """log dg⁻¹/dη."""
        return np.zeros_like(eta)


class Log(Link):
    """μ = e^η."""

    name = "log"

    def inverse(self, eta: Array) -> Array:
        return np.exp(eta)

    def forward(self, mean: Array) -> Array:
        return np.log(mean)

    def log_slope(self, eta: Array) -> Array:
        return eta


class ProbabilityLink(Link):
    """A link to π in (0, 1). Working with log π and log(1 − π) keeps both tails exact."""

    def logs(self, eta: Array) -> tuple[Array, Array]:
        """log π and log(1 − π)."""
        success, failure = self.log_derivatives(eta)
        return success[0], failure[0]

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        """log π and log(1 − π), each with three derivatives."""
        raise NotImplementedError

    def inverse(self, eta: Array) -> Array:
        return np.exp(self.logs(eta)[0])


class Logit(ProbabilityLink):
    """π = 1/(1 + e^(−η))."""

    name = "logit"

    def forward(self, mean: Array) -> Array:
        return special.logit(mean)

    def log_slope(self, eta: Array) -> Array:
        return np.add(*self.logs(eta))

    def logs(self, eta: Array) -> tuple[Array, Array]:
        shared = np.log1p(np.exp(-np.abs(eta)))
        return np.minimum(eta, 0.0) - shared, np.minimum(-eta, 0.0) - shared

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        log_p, log_q = self.logs(eta)
        p, q = np.exp(log_p), np.exp(log_q)
        second = -p * q
        third = second * (q - p)
        return (log_p, q, second, third), (log_q, -p, second, third)


def log_normal_cdf(z: Array) -> Derivatives:
    """log Φ(z) and its derivatives."""
    first = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    second = -first * (z + first)
    return special.log_ndtr(z), first, second, -second * (z + first) - first * (1 + second)


class Probit(ProbabilityLink):
    """π = Φ(η)."""

    name = "probit"

    def forward(self, mean: Array) -> Array:
        return special.ndtri(mean)

    def log_slope(self, eta: Array) -> Array:
        return -(eta**2 + np.log(2 * np.pi)) / 2

    def logs(self, eta: Array) -> tuple[Array, Array]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        value, first, second, third = log_normal_cdf(-eta)
        return log_normal_cdf(eta), (value, -first, second, -third)


class Cloglog(ProbabilityLink):
    """π = 1 − exp(−e^η)."""

    name = "cloglog"

    def forward(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def log_slope(self, eta: Array) -> Array:
        return eta - np.exp(eta)

    def logs(self, eta: Array) -> tuple[Array, Array]:
        rate = np.exp(np.minimum(eta, 600.0))
        small = eta + np.log(special.exprel(-np.minimum(rate, 1.0)))
        return np.where(eta < 0, small, np.log1p(-np.exp(-np.maximum(rate, 1.0)))), -rate

    def log_derivatives(self, eta: Array) -> tuple[Derivatives, Derivatives]:
        log_p, log_q = self.logs(eta)
        first = 1 / special.exprel(-log_q)
        gap = 1 + log_q - first
        second = first * gap
        return (log_p, first, second, second * gap + first * (log_q - second)), (log_q,) * 4


LINKS: dict[str, Link] = {link.name: link for link in (Link(), Log(), Logit(), Probit(), Cloglog())}
