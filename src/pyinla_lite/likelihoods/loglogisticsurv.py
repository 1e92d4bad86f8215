"""Log-logistic lifetimes."""

from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite.likelihoods.base import FAMILIES
from pyinla_lite.likelihoods.lifetimes import Lifetime
from pyinla_lite.likelihoods.links import Derivatives, Logit
from pyinla_lite.priors.classical import LogGamma
from pyinla_lite.priors.hyper import Hyper


@FAMILIES.register("loglogisticsurv")
class LogLogistic(Lifetime):
    """F(t) = 1/(1 + e^η t^−α), or with `variant=1` 1/(1 + (e^η t)^−α).  θ = log α.

    A larger η means a longer life in variant 0, and a shorter one in variant 1.
    """

    hypers = (
        Hyper(
            "alpha",
            "alpha for qloglogisticsurv observations",  # R-INLA's name, q included
            "log alpha for qloglogisticsurv observations",
            np.exp,
            "loggamma",
            (25.0, 25.0),
            1.0,
        ).offering(gamma=LogGamma),
    )
    standard = Logit()

    def __init__(self, link: str = "default", variant: int = 0) -> None:
        super().__init__(link)
        self.variant = choice(variant, "variant", (0, 1))

    def slopes(self, theta: Array) -> tuple[Any, Any]:
        alpha = np.exp(theta[0])
        return alpha, alpha if self.variant else -1.0

    def log_pdf(self, z: Array) -> Derivatives:
        below, above = self.standard.log_derivatives(z)
        return below[0] + above[0], below[1] + above[1], 2 * below[2], 2 * below[3]

    def score_at(self, log_survival: Array) -> Array:
        return np.log(-np.expm1(log_survival)) - log_survival

    def log_moment(self, power: float) -> float:
        return -float(np.log(np.sinc(power))) if power < 1 else np.inf
