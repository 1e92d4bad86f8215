"""What the families of counts share: their checks, starts and exposures."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.base import Likelihood, Observations, Problems
from pyinla_lite.likelihoods.links import ProbabilityLink


def _count_problems(obs: Observations) -> Problems:
    yield obs.y < 0, "a count cannot be negative"
    yield obs.y % 1 != 0, "a count must be a whole number"


def first_count(reached: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """The smallest count at which a condition holds, given that it holds from there on. At most 2⁵²."""
    low, high = np.full(shape, -1.0), np.ones(shape)
    while (short := ~reached(high) & (high < 2.0**52)).any():
        low, high = np.where(short, high, low), np.where(short, 4 * high, high)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        holds = reached(middle) | (middle == high)
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return high


class Counts(Likelihood):
    """Events with no upper limit, at a rate μ = E e^η."""

    arguments: tuple[str, ...] = ("E",)
    discrete = True

    def problems(self, obs: Observations) -> Problems:
        yield from _count_problems(obs)
        yield obs.E < 0, "E cannot be negative"
        yield (obs.E == 0) & (obs.y > 0), "E is 0, so the count must be 0"

    def informative(self, obs: Observations) -> Array:
        return obs.E > 0

    def one_sided(self, obs: Observations) -> Array:
        return -1.0 * (obs.y == 0)

    def initial_predictor(self, obs: Observations) -> Array:
        overall = (obs.y.sum() + 0.5) / obs.E.sum()
        return np.log((obs.y + 1) / (obs.E + 1 / overall))

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return obs.E * np.exp(eta)


class Trials(Likelihood):
    """Successes in Ntrials trials, with probability π = g⁻¹(η)."""

    links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog")
    arguments: tuple[str, ...] = ("Ntrials",)
    discrete = True
    link: ProbabilityLink

    def problems(self, obs: Observations) -> Problems:
        yield from _count_problems(obs)
        yield (obs.Ntrials < 0) | (obs.Ntrials % 1 != 0), "Ntrials must be a whole number, 0 or more"
        yield obs.y > obs.Ntrials, "the count is above Ntrials (which is 1 unless given)"

    def informative(self, obs: Observations) -> Array:
        return obs.Ntrials > 0

    def one_sided(self, obs: Observations) -> Array:
        return 1.0 * (obs.y == obs.Ntrials) - (obs.y == 0)

    def initial_predictor(self, obs: Observations) -> Array:
        overall = (obs.y.sum() + 0.5) / (obs.Ntrials.sum() + 1)
        trials = 1 / min(overall, 1 - overall)
        return self.link.forward((obs.y + overall * trials) / (obs.Ntrials + trials))

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return obs.Ntrials * self.link.inverse(eta)

    def sharpness(self, theta: Array) -> float:
        return 1.6 if self.link.name == "probit" else 1.0
