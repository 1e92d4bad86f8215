"""The beta family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import Derivatives, ProbabilityLink, compose
from pyinla_lite.priors.hyper import Hyper

_NAMES = (
    "precision parameter for the beta observations",
    "intern precision-parameter for the beta observations",
)


@FAMILIES.register("beta")
class Beta(Likelihood):
    """y ~ Beta(a, b) with a = πsφ and b = (1 − π)sφ, where π = g⁻¹(η), s is the `scale` and θ = log φ.

    The mean is π, and the variance π(1 − π)/(1 + sφ). Γ(a) is written Γ(a + 1)/a, which holds as a → 0.
    """

    hypers = (Hyper("phi", *_NAMES, np.exp, "loggamma", (1.0, 0.1), np.log(10)),)
    links = ("logit", "probit", "cloglog")
    arguments = ("scale",)
    link: ProbabilityLink

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        log_total = np.log(obs.scale) + theta[0]
        value = special.gammaln(np.exp(log_total))
        for log_y, log_p in zip((obs.log_y, np.log1p(-obs.y)), self.link.logs(eta), strict=True):
            shape = np.exp(log_p + log_total)
            value = value + (shape - 1) * log_y - special.gammaln(shape + 1) + (log_p + log_total)
        return value

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        total, slopes = obs.scale * np.exp(theta[0]), np.zeros((4, *eta.shape))
        sides = zip((obs.log_y, np.log1p(-obs.y)), self.link.log_derivatives(eta), strict=True)
        for log_y, log_p in sides:
            shape = total * np.exp(log_p[0])
            # log sφ is added on both sides, where it cancels since a + b is constant.
            first = shape * (log_y + np.log(total) - special.digamma(shape + 1))
            second, third = shape**2 * special.zeta(2, shape + 1), 2 * shape**3 * special.zeta(3, shape + 1)
            slopes += compose((first, first + 1, first - second, first - 3 * second + third), log_p)
        return self.log_density(obs, eta, theta), slopes[1], slopes[2], slopes[3]

    def _shapes(self, obs: Observations, eta: Array, theta: Array) -> list[Array]:
        return [np.maximum(obs.scale * np.exp(log_p + theta[0]), 1e-150) for log_p in self.link.logs(eta)]

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return special.betainc(*self._shapes(obs, eta, theta), obs.y)

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        a, b = self._shapes(obs, eta, theta)
        return np.clip(rng.beta(a, b), np.finfo(float).tiny, np.nextafter(1.0, 0.0))

    def problems(self, obs: Observations) -> Problems:
        yield (obs.y <= 0) | (obs.y >= 1), "a beta response must lie strictly between 0 and 1"
        yield obs.scale <= 0, "scale must be above 0"

    def sharpness(self, theta: Array) -> float:
        return 1.6 if self.link.name == "probit" else 1.0
