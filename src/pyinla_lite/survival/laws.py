"""The distribution of a survival time given its predictor, under each of a set of posterior draws.

Times have the shape (draws or 1, 1, times) and predictors (draws, subjects, 1).
"""

import numpy as np
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.likelihoods.lifetimes import Lifetime
from pyinla_lite.model.build import Model
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.posterior.criteria import family_theta


class Parametric:
    """A lifetime family, with draws of its hyperparameters."""

    def __init__(self, family: Lifetime, model: Model, theta: Array) -> None:
        own = np.array([family_theta(model.latent, row) for row in theta])
        self._family, self._theta = family, own.T[:, :, None, None]

    def log_survival(self, time: Array, eta: Array, stratum: int) -> Array:
        return self._family.log_survival(time, eta, self._theta)

    def log_hazard(self, time: Array, eta: Array, stratum: int) -> Array:
        return self._family.log_hazard(time, eta, self._theta)


class Proportional:
    """A Cox model, with draws of its baseline."""

    def __init__(self, follow_up: FollowUp, model: Model, x: Array, rng: np.random.Generator) -> None:
        self._follow_up, self._log_hazards = follow_up, x[:, model.latent.nodes[-1]]
        if follow_up.by_rank:  # given the rest, each hazard is exactly a gamma variable
            subjects = model.latent.observed.take(slice(follow_up.rows.start))
            eta = subjects.times(x.T) + subjects.offset[:, None]
            exposure = follow_up.piece_weights * follow_up.pieces.E
            at_risk = sparse.csr_array(
                (exposure, (follow_up.node, follow_up.subject)), (follow_up.size, len(eta))
            )
            top = eta.max(axis=0)
            gammas = rng.gamma(follow_up.events, size=self._log_hazards.shape)
            self._log_hazards = np.log(gammas) - (np.log(at_risk @ np.exp(eta - top)) + top).T

    def _interval(self, time: Array, stratum: int) -> tuple[Array, Array]:
        """The stratum's log hazards, and the interval of each time."""
        line = self._follow_up.timelines[stratum]
        own = self._log_hazards[:, None, line.first : line.first + len(line.edges) - 1]
        return own, np.searchsorted(line.edges[1:-1], time)

    def log_survival(self, time: Array, eta: Array, stratum: int) -> Array:
        line, (own, k) = self._follow_up.timelines[stratum], self._interval(time, stratum)
        if not own.size:  # a stratum with no events
            return np.zeros(np.broadcast_shapes(time.shape, eta.shape))
        edges, level = line.measure(line.edges), special.logsumexp(own, axis=2, keepdims=True)
        hazard = np.exp(own - level)
        whole = hazard * np.diff(edges)
        before = np.take_along_axis(np.cumsum(whole, axis=2) - whole, k, 2)
        reached = before + np.take_along_axis(hazard, k, 2) * (line.measure(time) - edges[k])
        return -np.exp(np.log(reached) + level + eta)

    def log_hazard(self, time: Array, eta: Array, stratum: int) -> Array:
        if self._follow_up.by_rank:
            raise InputError(
                "The partial likelihood's hazard is a set of spikes. Ask for 'cumulative_hazard', or fit a "
                "smooth baseline."
            )
        return np.take_along_axis(*self._interval(time, stratum), 2) + eta
