"""A cubic spline. SciPy's would do, but importing scipy.interpolate takes longer than a small fit."""

import numpy as np

from pyinla_lite._arrays import Array


class Spline:
    """The cubic spline whose two end pieces are parabolas, so it is exact for a Gaussian's log density.

    Beyond the knots it goes on in straight lines.
    """

    def __init__(self, knots: Array, values: Array) -> None:
        n, gap = len(knots), np.diff(knots)
        chord = np.diff(values) / gap
        self.knots, self._values, self._gap, self._chord = knots, values, gap, chord
        self._bend: Array = np.zeros(n)
        if n > 2:
            system, inner = np.eye(n), np.arange(1, n - 1)
            system[0, 1] = system[-1, -2] = -1.0
            system[inner, inner - 1], system[inner, inner + 1] = gap[:-1], gap[1:]
            system[inner, inner] = 2 * (gap[:-1] + gap[1:])
            self._bend = np.linalg.solve(system, np.r_[0.0, 6 * np.diff(chord), 0.0])

    def __call__(self, x: Array, derivative: bool = False) -> Array:
        inside = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
        i = np.searchsorted(self.knots[1:-1], inside)
        t, gap, left, right = inside - self.knots[i], self._gap[i], self._bend[i], self._bend[i + 1]
        start, jerk = self._chord[i] - gap * (2 * left + right) / 6, (right - left) / gap
        slope = start + t * (left + t * jerk / 2)
        if derivative:
            return slope
        return self._values[i] + t * (start + t * (left / 2 + t * jerk / 6)) + slope * (x - inside)
