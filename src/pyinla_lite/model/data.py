"""The likelihood bound to its observations, in runs of rows that fit the processor's cache."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks, thread_map
from pyinla_lite.likelihoods.base import Likelihood, Observations
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.likelihoods.step import Step

# Shorter runs have threads queue for the interpreter lock, and longer ones leave the processor's cache.
_RUN = 20_000
THREADED_ROWS = 4_000  # from which one run's work at different points of θ is worth sharing out


class Run(NamedTuple):
    """Consecutive rows, and the weighted log-likelihood of each."""

    rows: slice
    obs: Observations
    likelihood: Likelihood
    weights: Array | None

    def log_density(self, eta: Array, theta: Array) -> Array:
        values = self.likelihood.log_density(self.obs, eta, theta)
        return values if self.weights is None else self.weights * values

    def derivatives(self, eta: Array, theta: Array) -> tuple[Array, ...]:
        values = self.likelihood.derivatives(self.obs, eta, theta)
        return values if self.weights is None else tuple(self.weights * part for part in values)


class Data:
    """Σᵢ wᵢ log p(yᵢ | ηᵢ, θ), over the rows that have a likelihood.

    The rows of `obs` may be followed by a number of `bounds`: rows whose likelihood is the step η ≥ 0.
    """

    def __init__(
        self, likelihood: Likelihood, obs: Observations, weights: Array | None = None, bounds: int = 0
    ) -> None:
        self.likelihood, self.obs, self.weights, self.bounds = likelihood, obs, weights, bounds
        self._runs = [
            Run(rows, obs.take(rows), likelihood, None if weights is None else weights[rows])
            for rows in chunks(len(obs), _RUN)
        ]
        if bounds:
            self._runs.append(Run(slice(len(obs), len(self)), Observations.of(np.ones(bounds)), Step(), None))

    def __len__(self) -> int:
        return len(self.obs) + self.bounds

    def by_run(self, function: Callable[[Run], Any]) -> Any:
        """Apply a function that returns several arrays with one value a row, and join the runs up."""
        if len(self._runs) == 1:
            return function(self._runs[0])
        parts = list(zip(*thread_map(function, self._runs), strict=True))
        return tuple(thread_map(np.concatenate, parts))

    def initial_predictor(self) -> Array:
        """An η near each row's own best fit."""
        return np.r_[self.likelihood.initial_predictor(self.obs), np.ones(self.bounds)]

    def log_density(self, eta: Array, theta: Array) -> Array:
        """Each row's weighted log-likelihood."""
        return self.by_run(lambda run: (run.log_density(eta[run.rows], theta),))[0]

    def derivatives(self, eta: Array, theta: Array) -> Derivatives:
        """The same, with three derivatives in η."""
        return self.by_run(lambda run: run.derivatives(eta[run.rows], theta))
