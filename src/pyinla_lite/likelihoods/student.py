"""Student's t family."""

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.priors.hyper import Hyper

_NAME = "precision for the student-t observations"


def _degrees(theta: Array) -> Array:
    return 2 + np.exp(theta)


@FAMILIES.register("t")
class Student(Likelihood):
    """(y − η)√(sτν/(ν − 2)) ~ t_ν, so the variance is 1/(sτ). s is the `scale`, and θ = (log τ, log(ν − 2))."""

    hypers = (
        Hyper("prec", _NAME, f"log {_NAME}", np.exp, "loggamma", (1.0, 5e-5), 3.0, units=-2.0),
        Hyper(
            "dof",
            "degrees of freedom for student-t",
            "dof_intern for student-t",
            _degrees,
            "pc.dof",
            (15.0, 0.5),
            2.0,
        ),
    )
    links = ("identity",)
    arguments = ("scale",)

    def _narrowness(self, obs: Observations, theta: Array) -> Array:
        """k in p ∝ (1 + k(y − η)²)^(−(ν + 1)/2)."""
        return obs.scale * np.exp(theta[0] - theta[1])

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        nu, k = _degrees(theta[1]), self._narrowness(obs, theta)
        constant = np.log(k / np.pi) / 2 + np.log(special.poch(nu / 2, 0.5))
        return constant - (nu + 1) / 2 * np.log1p(k * (obs.y - eta) ** 2)

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        power, k, gap = _degrees(theta[1]) + 1, self._narrowness(obs, theta), obs.y - eta
        square = k * gap * gap
        near = k / (1 + square)
        second, third = near * (square - 1) / (1 + square), 2 * gap * near**2 * (square - 3) / (1 + square)
        return self.log_density(obs, eta, theta), power * near * gap, power * second, power * third

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        nu = _degrees(theta[1])
        return special.stdtr(nu, (obs.y - eta) * np.sqrt(nu * self._narrowness(obs, theta)))

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        nu = _degrees(theta[1])
        return eta + rng.standard_t(nu, eta.shape) / np.sqrt(nu * self._narrowness(obs, theta))

    def problems(self, obs: Observations) -> Problems:
        yield obs.scale <= 0, "scale must be above 0"

    def spread(self, obs: Observations) -> float:
        return 6 * float(np.median(np.abs(obs.y - np.median(obs.y)))) or 4 * float(obs.y.std()) or 1.0

    def sharpness(self, theta: Array) -> float:
        return 2 * float(np.exp((theta[0] - theta[1]) / 2))
