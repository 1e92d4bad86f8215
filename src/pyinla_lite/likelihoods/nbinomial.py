"""The negative binomial family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite.likelihoods.base import FAMILIES, Observations, Problems
from pyinla_lite.likelihoods.counts import Counts
from pyinla_lite.likelihoods.links import Derivatives, softplus
from pyinla_lite.likelihoods.poisson import poisson_draws
from pyinla_lite.likelihoods.rising import log_rising
from pyinla_lite.priors.hyper import Hyper


def size_hyper(name: str) -> Hyper:
    """θ = log r, with a prior that shrinks towards the Poisson."""
    return Hyper("size", name, f"log {name}", np.exp, "pc.mgamma", (7.0,), np.log(10))


@FAMILIES.register("nbinomial")
class NegativeBinomial(Counts):
    """Mean μ = E e^η and variance μ + μ²/k, with θ = log r.

    The size k is r in `variant` 0, rE in variant 1, and r times `scale` in variant 2.
    """

    hypers: tuple[Hyper, ...] = (size_hyper("size for the nbinomial observations (1/overdispersion)"),)

    def __init__(self, link: str = "default", variant: int = 0) -> None:
        super().__init__(link)
        self.variant = choice(variant, "variant", (0, 1, 2))
        self.arguments = ("E", "scale") if variant == 2 else ("E",)

    def _log_size(self, obs: Observations, theta: Array) -> Array:
        if self.variant == 0:
            return theta[0]
        return theta[0] + (obs.log_E if self.variant == 1 else np.log(obs.scale))

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_size = self._log_size(obs, theta)
        constant = log_rising(log_size, obs.y)[0] - obs.log_factorial + obs.y * obs.log_E
        return constant + obs.y * eta - (obs.y + np.exp(log_size)) * softplus(eta + (obs.log_E - log_size))

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        log_size = self._log_size(obs, theta)
        log_odds, size = eta + (obs.log_E - log_size), np.exp(log_size)
        p, q = special.expit(log_odds), special.expit(-log_odds)
        second = -(obs.y + size) * p * q
        return self.log_density(obs, eta, theta), obs.y * q - size * p, second, second * (q - p)

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_size = self._log_size(obs, theta)
        log_odds, size = eta + (obs.log_E - log_size), np.exp(log_size)
        # Near the Poisson limit 1 − p rounds away the mean; there the other tail keeps it.
        if np.max(size) > 1e6:
            return special.betaincc(obs.y + 1, size, special.expit(log_odds))
        return special.betainc(size, obs.y + 1, special.expit(-log_odds))

    def sf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_size = self._log_size(obs, theta)
        log_odds, size = eta + (obs.log_E - log_size), np.exp(log_size)
        above = special.betainc(obs.y + 1, size, special.expit(log_odds))
        if (log_odds > 15).any():  # there p rounds to 1
            return np.where(
                log_odds > 15, 1 - special.betainc(size, obs.y + 1, special.expit(-log_odds)), above
            )
        return above

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        size = np.maximum(np.exp(self._log_size(obs, theta)), 1e-300)
        return poisson_draws(rng.gamma(size, obs.E * np.exp(eta) / size), rng)

    def problems(self, obs: Observations) -> Problems:
        yield from super().problems(obs)
        yield obs.scale <= 0, "scale must be above 0"
