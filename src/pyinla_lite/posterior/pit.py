"""CPO and PIT: how well each row is predicted from all the others."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._seeds import generator
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.inference.run import Approximation
from pyinla_lite.likelihoods.lifetimes import INTERVAL, LEFT, RIGHT, Survival
from pyinla_lite.model.data import Data, Run
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import Pointwise, cavity, family_thetas
from pyinla_lite.posterior.predictive import Predictive


class Cpo:
    """Leave-one-out checks, one value for each data row; NaN where there is no response.

    `cpo` is p(yᵢ | the other rows) and `pit` is P(Y ≤ yᵢ | the other rows). `failure` is 1 where they are
    unreliable, and `refitted` marks the rows whose values come from a fit without them. For counts and
    censored times `pit` is not uniform even under a true model: use `pit_randomised`, or `pit_mid`.
    """

    def __init__(self, log_cpo: Array, failure: Array, pit: Callable[[], tuple[Array, ...]]) -> None:
        self.log_cpo, self.cpo, self.failure, self._compute = log_cpo, np.exp(log_cpo), failure, pit
        self.refitted = np.zeros(len(log_cpo), bool)
        self._exact = np.zeros((3, len(log_cpo)))

    def _settle(self, row: int, log_cpo: float, bounds: Array, failed: bool) -> None:
        """Take one row's values from a refit."""
        self.log_cpo[row], self.cpo[row], self.failure[row] = log_cpo, np.exp(log_cpo), failed
        self.refitted[row], self._exact[:, row] = True, bounds

    @cached_property
    def _approximate(self) -> Array:
        """The least and the most that F(Y) can be, and F(y), which censoring may make neither."""
        return np.array(self._compute())[[0, 1, -1]]

    @property
    def _bounds(self) -> Array:
        return np.where(self.refitted, self._exact, self._approximate)

    @property
    def pit(self) -> Array:
        """P(Y ≤ y)."""
        return self._bounds[2]

    @property
    def pit_mid(self) -> Array:
        """P(Y < y) + ½ P(Y = y)."""
        return self._bounds[:2].mean(axis=0)

    def pit_randomised(self, seed: Any = 0) -> Array:
        """Uniform between P(Y < y) and P(Y ≤ y), and so uniform on (0, 1) under a true model."""
        low, high, _ = self._bounds
        return low + generator(seed).random(len(low)) * (high - low)

    def __repr__(self) -> str:
        return f"Cpo(sum of logs={np.nansum(self.log_cpo):.2f}, failures={int(np.nansum(self.failure))})"


def with_censoring(
    data: Data, rows: Array | slice, low: Array, high: Array, log_density: Array
) -> tuple[Array, Array, Array]:
    """From P(Y < y) and P(Y ≤ y): the least and the most that F(Y) can be in these rows, and F(y)."""
    if not isinstance(data.likelihood, Survival):
        return low, high, high
    event = data.obs.extra["event"][rows]
    inside = np.exp(log_density / (1.0 if data.weights is None else data.weights[rows]))
    most = np.select([event == RIGHT, event == INTERVAL], [1.0, np.minimum(high + inside, 1.0)], high)
    return np.where(event == LEFT, 0.0, high), most, high


def pit_bounds(model: LatentModel, posterior: Approximation, rows: Pointwise) -> tuple[Array, Array]:
    """P(Y < y) and P(Y ≤ y) given the other rows, for each row of `rows`."""
    thetas = family_thetas(model, posterior)

    def bounds(run: Run) -> tuple[Array, Array]:
        if run.rows.start >= len(rows.log_cpo):  # bounds on nodes follow the data
            return np.empty(0), np.empty(0)
        parts = [
            cavity(point, run.rows).moments(point.predictor.mean[run.rows], rows.skewness[run.rows])
            for point in posterior.points
        ]
        moments = Moments(*np.array(parts).transpose(1, 0, 2))
        left_out = Predictive(run.likelihood, thetas, rows.shares[run.rows].T.astype(float), moments)
        # A weighted row's CPO is not the probability of its count.
        return left_out.cdf_bounds(run.obs, rows.log_cpo[run.rows] if run.weights is None else None)

    return model.data.by_run(bounds)
