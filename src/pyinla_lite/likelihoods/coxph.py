"""Proportional hazards with a baseline that is estimated: h(t) = h₀(t) e^η."""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Problems
from pyinla_lite.likelihoods.lifetimes import EVENT, Survival
from pyinla_lite.likelihoods.links import Derivatives


@FAMILIES.register("coxph")
class Cox(Survival):
    """The family as users see it, one row a subject. It is fitted through `Pieces`."""

    def problems(self, obs: Observations) -> Problems:
        yield from super().problems(obs)
        yield (
            obs.extra["event"] > EVENT,
            "it takes only events (1) and right censoring (0). For other codes use family='weibullsurv'",
        )

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        raise InputError(
            "A Cox model has no hazard after the end of follow-up, so it cannot draw new times. "
            "Use pyinla_lite.survival.curve() for its predictions."
        )


class Pieces(Likelihood):
    """A stretch of one subject's follow-up over which the baseline is constant.

    log p = y η − E e^η + constant, where η includes the log baseline, and y is 1 if it ends in the event.
    """

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        return obs.y * eta - np.exp(eta + obs.log_E) + obs.extra["constant"]

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        fall = -np.exp(eta + obs.log_E)
        return obs.y * eta + fall + obs.extra["constant"], obs.y + fall, fall, fall

    def informative(self, obs: Observations) -> Array:
        return obs.E > 0

    def one_sided(self, obs: Observations) -> Array:
        return obs.y - 1

    def initial_predictor(self, obs: Observations) -> Array:
        return np.full(len(obs), np.log(obs.y.sum() / obs.E.sum()))
