"""The binomial family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.likelihoods.counts import Trials
from pyinla_lite.likelihoods.links import Derivatives


@FAMILIES.register("binomial")
class Binomial(Trials):
    """log p = log C(N, y) + y log π + (N − y) log(1 − π), with N = Ntrials and π = g⁻¹(η)."""

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_p, log_q = self.link.logs(eta)
        return obs.log_choose + obs.y * log_p + (obs.Ntrials - obs.y) * log_q

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        failures = obs.Ntrials - obs.y
        pairs = zip(*self.link.log_derivatives(eta), strict=True)
        value, first, second, third = (obs.y * p + failures * q for p, q in pairs)
        return value + obs.log_choose, first, second, third

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        failures = obs.Ntrials - obs.y
        below = special.betainc(np.maximum(failures, 1), obs.y + 1, np.exp(self.link.logs(eta)[1]))
        return np.where(failures > 0, below, 1.0)

    def sf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        failures = obs.Ntrials - obs.y
        above = special.betainc(obs.y + 1, np.maximum(failures, 1), self.link.inverse(eta))
        return np.where(failures > 0, above, 0.0)

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(obs.Ntrials.astype(np.int64), self.link.inverse(eta)).astype(float)
