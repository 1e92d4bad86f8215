"""The penalised-complexity prior of a field's range (Fuglstad, Simpson, Lindgren and Rue 2019)."""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.priors.base import PRIORS, Prior, positive, probability


@PRIORS.register("pc.range")
class PcRange(Prior):
    """For a range a = e^θ with base model a = ∞:  a^(−dimension/2) is exponential, with P(a < u) = alpha."""

    def __init__(self, u: float, alpha: float, dimension: float = 2.0) -> None:
        positive(u=u, dimension=dimension)
        probability(alpha=alpha)
        self.power = dimension / 2
        self.log_rate = np.log(-np.log(alpha)) + self.power * np.log(u)

    def log_density(self, theta: Array) -> Array:
        log_distance = self.log_rate - self.power * theta
        return np.log(self.power) + log_distance - np.exp(log_distance)
