"""The beta-binomial family."""

import math

import numpy as np

from pyinla_lite._arrays import Array, floats, strict_kernel
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.likelihoods.counts import Trials
from pyinla_lite.likelihoods.links import Derivatives, compose
from pyinla_lite.likelihoods.rising import log_rising
from pyinla_lite.priors.hyper import proportion

_NAME = "overdispersion for the betabinomial observations"


@strict_kernel
def _lower_sum(y: Array, trials: Array, a: Array, b: Array, log_p: Array) -> None:
    """Turn log P(y) into log P(Y ≤ y), stepping down by the ratio of neighbouring probabilities."""
    for i in range(len(y)):
        j, term, total = y[i], 1.0, 1.0
        while j > 0 and (term > 1e-17 * total or a[i] < 1):
            term *= j * (trials[i] - j + b[i]) / ((trials[i] - j + 1) * (j - 1 + a[i]))
            total += term
            j -= 1
            if total > 1e100:
                log_p[i] += math.log(total)
                term, total = term / total, 1.0
        log_p[i] += math.log(total)


@FAMILIES.register("betabinomial")
class BetaBinomial(Trials):
    """p = C(N, y) B(y + a, N − y + b)/B(a, b), with a = πs, b = (1 − π)s and θ = logit ρ = −log s.

    The mean is Nπ, and the variance Nπ(1 − π)(1 + (N − 1)ρ).
    """

    hypers = (proportion("rho", _NAME, f"intern {_NAME}", (0.0, 0.4), 0.0),)

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        total = obs.log_choose - log_rising(-theta[0], obs.Ntrials)[0]
        for count, log_p in zip((obs.y, obs.Ntrials - obs.y), self.link.logs(eta), strict=True):
            total = total + count * log_p + log_rising(log_p - theta[0], count)[0]
        return total

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        total = np.zeros((4, *eta.shape))
        total[0] = obs.log_choose - log_rising(-theta[0], obs.Ntrials)[0]
        for count, log_p in zip((obs.y, obs.Ntrials - obs.y), self.link.log_derivatives(eta), strict=True):
            value, first, second, third = log_rising(log_p[0] - theta[0], count, derivatives=True)
            total += compose((value + count * log_p[0], first + count, second, third), log_p)
        return total[0], total[1], total[2], total[3]

    def _shapes(self, eta: Array, theta: Array) -> list[Array]:
        return [np.maximum(np.exp(log_p - theta[0]), 1e-150) for log_p in self.link.logs(eta)]

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_p = floats(self.log_density(obs, eta, theta))
        columns = np.broadcast_arrays(obs.y, obs.Ntrials, *self._shapes(eta, theta))
        y, trials, a, b = (floats(column.flatten()) for column in columns)
        _lower_sum(y, trials, a, b, log_p.reshape(-1))
        return np.exp(np.minimum(log_p, 0.0))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        a, b = self._shapes(eta, theta)
        return rng.binomial(obs.Ntrials.astype(np.int64), rng.beta(a, b)).astype(float)
