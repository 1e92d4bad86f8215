"""What a prior is."""

from collections.abc import Callable

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._registry import Registry
from pyinla_lite.errors import InputError


class Prior:
    """A density of one internal hyperparameter θ. The constructor's arguments are R-INLA's `param`."""

    bounds: tuple[float, float] = (-np.inf, np.inf)
    kink: float | None = None  # a θ at which the density has a corner

    def log_density(self, theta: Array) -> Array:
        """log π(θ), normalised, with the Jacobian of the internal scale."""
        raise NotImplementedError

    def smoothed(self, theta: Array) -> Array:
        """The log density with any kink rounded off. Only the search for the mode uses it."""
        return self.log_density(theta)


class TwoSided(Prior):
    """A penalised-complexity prior whose base model is at θ = 0, where the distance |d| makes a corner."""

    kink = 0.0

    def _log_density(self, theta: Array, rounding: float) -> Array:
        """With √(d² + rounding²) in the place of |d|."""
        raise NotImplementedError

    def log_density(self, theta: Array) -> Array:
        return self._log_density(theta, 0.0)

    def smoothed(self, theta: Array) -> Array:
        return self._log_density(theta, 0.03)


PRIORS: Registry[Callable[..., Prior]] = Registry("prior", "pyinla_lite.priors")


def positive(**values: float) -> None:
    """Refuse a prior parameter that is not above zero."""
    for name, value in values.items():
        if not value > 0:
            raise InputError(f"Its {name} must be above 0, not {value:g}.")


def probability(**values: float) -> None:
    """Refuse a prior parameter outside (0, 1)."""
    for name, value in values.items():
        if not 0 < value < 1:
            raise InputError(f"Its {name} must lie strictly between 0 and 1, not {value:g}.")
