"""Priors that users supply: a Python function, or a table."""

from collections.abc import Callable

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.priors.base import Prior


class FunctionPrior(Prior):
    """log π(θ) = function(θ), called with one number at a time. No Jacobian is added."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self.function = function

    def log_density(self, theta: Array) -> Array:
        return np.vectorize(self.function, otypes=[float])(theta)


class TablePrior(Prior):
    """`table: θ₁ … θₙ log π₁ … log πₙ`, as a natural cubic spline. Outside the table the density is 0."""

    def __init__(self, text: str) -> None:
        from scipy.interpolate import CubicSpline

        try:
            theta, log_density = np.array(text.replace(",", " ").split(), float).reshape(2, -1)
            self._spline = CubicSpline(theta, log_density, bc_type="natural")
        except ValueError as error:
            raise InputError("A table lists rising values of θ, then as many log densities.") from error
        self.bounds = (theta[0], theta[-1])

    def log_density(self, theta: Array) -> Array:
        return self._spline(theta)
