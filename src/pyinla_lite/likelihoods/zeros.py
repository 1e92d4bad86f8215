"""Extra zeros for a family of counts f, with probability p. The last hyperparameter is logit p.

Fitted values stay those of f: they are not multiplied by 1 − p. `mean` is the response's true mean.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import Likelihood, Observations, Problems
from pyinla_lite.likelihoods.counts import Counts, Trials, first_count
from pyinla_lite.likelihoods.links import Derivatives, compose, softplus
from pyinla_lite.priors.hyper import Hyper, proportion


def zero_probability(family: str) -> Hyper:
    """θ = logit p, under R-INLA's name."""
    name = f"zero-probability parameter for zero-inflated {family}"
    return proportion("prob", name, f"intern {name}", (-1.0, 0.2), -1.0)


def _zeros(obs: Observations) -> Observations:
    return replace(obs, y=np.zeros(len(obs)))


class _ExtraZeros(Likelihood):
    """What both kinds take from f."""

    parent: type[Counts] | type[Trials]
    discrete = True

    def __init__(self, link: str = "default") -> None:
        self.counts = self.parent(link)
        self.link, self.arguments = self.counts.link, self.counts.arguments

    def problems(self, obs: Observations) -> Problems:
        return self.counts.problems(obs)

    def informative(self, obs: Observations) -> Array:
        return self.counts.informative(obs)

    def one_sided(self, obs: Observations) -> Array:
        return self.counts.one_sided(obs)

    def initial_predictor(self, obs: Observations) -> Array:
        # A zero may say nothing about η, so it starts no lower than the pooled rate.
        eta, exposure = self.counts.initial_predictor(obs), obs.E * obs.Ntrials
        return np.where(obs.y > 0, eta, np.average(eta, weights=exposure * (obs.y + 0.5)))

    def sharpness(self, theta: Array) -> float:
        return self.counts.sharpness(theta[:-1])


class ZeroMixture(_ExtraZeros):
    """P(y) = p·1[y = 0] + (1 − p) f(y)."""

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_f = self.counts.log_density(obs, eta, theta[:-1])
        zero = obs.y == 0
        log_f[..., zero] = theta[-1] + softplus(log_f[..., zero] - theta[-1])
        return log_f + special.log_expit(-theta[-1])

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        terms, zero = np.array(self.counts.derivatives(obs, eta, theta[:-1])), obs.y == 0
        log_odds, *slopes = terms[..., zero]
        log_odds = log_odds - theta[-1]
        own, extra = special.expit(log_odds), special.expit(-log_odds)
        first, second, third = (np.where(own > 0, slope, 0.0) for slope in slopes)
        outer = theta[-1] + softplus(log_odds), own, own * extra, own * extra * (extra - own)
        terms[..., zero] = compose(outer, (log_odds, first, second, third))
        return terms[0] + special.log_expit(-theta[-1]), terms[1], terms[2], terms[3]

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.expit(theta[-1]) + special.expit(-theta[-1]) * self.counts.cdf(obs, eta, theta[:-1])

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        draws = self.counts.sample(obs, eta, theta[:-1], rng)
        return np.where(rng.random(draws.shape) < special.expit(theta[-1]), 0.0, draws)

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.expit(-theta[-1]) * self.counts.mean(obs, eta, theta[:-1])

    def sharpness(self, theta: Array) -> float:
        # A zero changes sides where the mean is near −logit p, and does so across 1/mean in η.
        return super().sharpness(theta) * float(np.clip(1 - theta[-1] / 2, 1.5, 3.0))


class Hurdle(_ExtraZeros):
    """P(0) = p, and P(y) = (1 − p) f(y)/(1 − f(0)) above 0."""

    def _positive(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """1 − f(0)."""
        return -np.expm1(self.counts.log_density(_zeros(obs), eta, theta[:-1]))

    def _with_zeros(self, obs: Observations, truncated: Array, theta: Array) -> Array:
        return np.where(obs.y > 0, truncated, theta[-1]) + special.log_expit(-theta[-1])

    def _floored(self, eta: Array) -> Array:
        """Below this f(0) rounds to 1, and all of the truncated mass has long been on y = 1."""
        return np.maximum(eta, -30.0 if self.link.name == "probit" else -500.0)

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        eta = self._floored(eta)
        log_f = self.counts.log_density(obs, eta, theta[:-1])
        return self._with_zeros(obs, log_f - np.log(self._positive(obs, eta, theta)), theta)

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        eta = self._floored(eta)
        f0, f1, f2, f3 = self.counts.derivatives(obs, eta, theta[:-1])
        g0, g1, g2, g3 = self.counts.derivatives(_zeros(obs), eta, theta[:-1])
        positive = -np.expm1(g0)
        # The odds of a zero are huge where g's slopes are tiny, so each is multiplied in before any power.
        u1, u2, u3 = (np.exp(g0) * g / positive for g in (g1, g2, g3))
        both, seen = u1 + g1, obs.y > 0
        return (
            self._with_zeros(obs, f0 - np.log(positive), theta),
            np.where(seen, f1 + u1, 0.0),
            np.where(seen, f2 + u2 + u1 * both, 0.0),
            np.where(seen, f3 + u3 + both * (3 * u2 + u1 * (u1 + both)), 0.0),
        )

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        eta = self._floored(eta)
        above = self.counts.sf(obs, eta, theta[:-1]) / self._positive(obs, eta, theta)
        return 1 - special.expit(-theta[-1]) * np.minimum(above, 1.0)

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        eta = self._floored(eta)
        tail = (1 - rng.random(eta.shape)) * self._positive(obs, eta, theta)
        draws = first_count(lambda y: self.counts.sf(replace(obs, y=y), eta, theta[:-1]) <= tail, eta.shape)
        seen = (rng.random(eta.shape) >= special.expit(theta[-1])) & self.informative(obs)
        return np.where(seen, np.maximum(draws, 1.0), 0.0)

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        eta = self._floored(eta)
        positive = np.maximum(self._positive(obs, eta, theta), 1e-300)
        return special.expit(-theta[-1]) * self.counts.mean(obs, eta, theta[:-1]) / positive

    def one_sided(self, obs: Observations) -> Array:
        return np.where(obs.y <= 1, -1.0, super().one_sided(obs))
