"""Anderson's acceleration of a fixed-point iteration (Walker and Ni 2011)."""

import numpy as np

from pyinla_lite._arrays import Array

_MEMORY = 4


class Anderson:
    """Combines the last few updates in the proportions that would best cancel their residuals."""

    def __init__(self) -> None:
        self._history: list[tuple[Array, Array]] = []

    def __call__(self, update: Array, residual: Array) -> Array:
        """The next iterate, from the plain `update` and the `residual` that called for it."""
        self._history = [*self._history, (update, residual)][-_MEMORY:]
        if len(self._history) == 1:
            return update
        updates, residuals = (np.diff(part, axis=0) for part in zip(*self._history, strict=True))
        return update - np.tensordot(np.linalg.lstsq(residuals.T, residual, rcond=1e-8)[0], updates, 1)
