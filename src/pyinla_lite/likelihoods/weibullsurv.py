"""Weibull and exponential lifetimes."""

from typing import Any

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite.likelihoods.base import FAMILIES, Observations
from pyinla_lite.likelihoods.lifetimes import EVENT, Lifetime, columns
from pyinla_lite.likelihoods.links import Cloglog, Derivatives
from pyinla_lite.priors.hyper import Hyper
from pyinla_lite.priors.weibull_shape import GammaShape, weibull_shape


@FAMILIES.register("weibullsurv")
class Weibull(Lifetime):
    """S(t) = exp(−e^η t^α), or with `variant=1` exp(−(e^η t)^α).  θ = 10 log α."""

    hypers: tuple[Hyper, ...] = (
        Hyper(
            "alpha",
            "alpha parameter for weibullsurv",
            "alpha_intern for weibullsurv",
            weibull_shape,
            "pc.alphaw",
            (5.0,),
            -2.0,
        ).offering(gamma=GammaShape),
    )
    standard = Cloglog()

    def __init__(self, link: str = "default", variant: int = 0) -> None:
        super().__init__(link)
        self.variant = choice(variant, "variant", (0, 1))

    def slopes(self, theta: Array) -> tuple[Any, Any]:
        alpha = weibull_shape(theta[0])
        return alpha, alpha if self.variant else 1.0

    def log_pdf(self, z: Array) -> Derivatives:
        fall = -np.exp(z)
        return z + fall, 1 + fall, fall, fall

    def log_survival(self, time: Array, eta: Array, theta: Array) -> Array:
        a, b = self.slopes(theta)
        return -np.exp(a * np.log(time) + b * eta)

    def score_at(self, log_survival: Array) -> Array:
        return np.log(-log_survival)

    def log_moment(self, power: float) -> float:
        return float(special.gammaln(1 + power))

    def _in_score(self, obs: Observations, eta: Array, theta: Array, count: int) -> Array:
        (time, event, _, entry), (a, b) = columns(obs), self.slopes(theta)
        if event.max() > EVENT or not time.all():
            return super()._in_score(obs, eta, theta, count)
        # Registries hold little but events and right censoring, and these need one exponential between them.
        terms, z = np.empty((count, *eta.shape)), a * obs.log_y + b * eta
        fall = np.exp(z)
        fall *= np.expm1(a * np.log(entry / time)) if entry.any() else -1.0
        z += np.log(a) - obs.log_y
        z *= event
        np.add(z, fall, out=terms[0])
        terms[1:] = fall
        terms[1:2] += event
        return terms


@FAMILIES.register("exponentialsurv")
class Exponential(Weibull):
    """S(t) = exp(−e^η t)."""

    hypers = ()

    def __init__(self, link: str = "default") -> None:
        super().__init__(link)

    def slopes(self, theta: Array) -> tuple[Any, Any]:
        return 1.0, 1.0
