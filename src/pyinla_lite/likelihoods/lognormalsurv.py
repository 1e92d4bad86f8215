"""Log-normal lifetimes."""

from typing import Any

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.likelihoods.lifetimes import Lifetime
from pyinla_lite.likelihoods.links import Derivatives, Probit
from pyinla_lite.priors.hyper import precision


@FAMILIES.register("lognormalsurv")
class LogNormal(Lifetime):
    """log T ~ N(η, 1/τ), with θ = log τ. A larger η means a longer life."""

    hypers = (precision("the lognormalsurv observations", initial=0.0),)
    links = ("identity",)
    standard = Probit()

    def slopes(self, theta: Array) -> tuple[Any, Any]:
        root = np.exp(theta[0] / 2)
        return root, -root

    def log_pdf(self, z: Array) -> Derivatives:
        zero = np.zeros_like(z)
        return -(z * z + LOG_2PI) / 2, -z, zero - 1, zero

    def score_at(self, log_survival: Array) -> Array:
        return -special.ndtri_exp(log_survival)

    def log_moment(self, power: float) -> float:
        return power**2 / 2
