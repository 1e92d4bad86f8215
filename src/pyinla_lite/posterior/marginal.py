"""One marginal posterior, as a distribution object."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite._seeds import generator
from pyinla_lite.errors import InputError


def check_level(level: Any) -> float:
    """The probability of an interval."""
    if not 0 < number(level, "level") < 1:
        raise InputError(f"The level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def _applied(function: Callable[[Any], Any], x: Array) -> Array:
    """A user's function at every x, whether or not it takes arrays."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(x), float), x.shape)
        except (TypeError, ValueError):
            return np.array([function(value) for value in x], float)


class Marginal:
    """A density that is linear between the points `x`, with SciPy's methods."""

    def __init__(self, x: Array, density: Array) -> None:
        cumulative = np.r_[0.0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2)]
        self.x, self.density, self._cdf = x, density / cumulative[-1], cumulative / cumulative[-1]
        self._slope = np.diff(self.density) / np.diff(x)

    def pdf(self, x: Any) -> Any:
        """The density."""
        return np.interp(x, self.x, self.density, 0.0, 0.0)

    def cdf(self, x: Any) -> Any:
        """P(X ≤ x)."""
        x = np.clip(np.asarray(x, float), self.x[0], self.x[-1])
        i = np.searchsorted(self.x[1:-1], x)
        past = x - self.x[i]
        return np.clip(self._cdf[i] + past * (self.density[i] + past * self._slope[i] / 2), 0.0, 1.0)

    def sf(self, x: Any) -> Any:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def ppf(self, q: Any) -> Any:
        """The quantile function; NaN outside [0, 1]."""
        q = np.asarray(q, float)
        i = np.searchsorted(self._cdf[1:-1], q)
        left, height = q - self._cdf[i], self.density[i]
        reached = np.sqrt(np.maximum(height**2 + 2 * self._slope[i] * left, 0.0))
        x = np.minimum(
            self.x[i] + 2 * np.clip(left, 0, 1) / np.maximum(height + reached, 1e-300), self.x[i + 1]
        )
        return np.where((q >= 0) & (q <= 1), x, np.nan)[()]

    def expect(self, function: Callable[[Any], Any]) -> float:
        """E[function(X)]."""
        inside = self.density > 0
        values = np.zeros(len(self.x))
        values[inside] = _applied(function, self.x[inside]) * self.density[inside]
        return float(np.trapezoid(values, self.x))

    def mean(self) -> float:
        """E[X]."""
        return self.expect(lambda x: x)

    def var(self) -> float:
        """Var X."""
        mean = self.mean()
        return self.expect(lambda x: (x - mean) ** 2)

    def std(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.var()))

    def median(self) -> float:
        """The middle quantile."""
        return float(self.ppf(0.5))

    def mode(self) -> float:
        """The peak of the bulk. A spike that holds little mass, as φ's prior has at 1, is passed over."""
        low, high = np.searchsorted(self.x, self.hpd(0.5))
        i = int(low + np.argmax(self.density[low : high + 1]))
        if i in (0, len(self.x) - 1):
            return float(self.x[i])
        middles = (self.x[i - 1 : i + 1] + self.x[i : i + 2]) / 2
        return float(np.interp(0.0, -self._slope[i - 1 : i + 1], middles))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random draws. `random_state` is a seed or a NumPy generator."""
        legacy = isinstance(random_state, np.random.RandomState)
        return self.ppf((random_state if legacy else generator(random_state)).random(size))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The interval with equal tails."""
        tail = (1 - check_level(level)) / 2
        return float(self.ppf(tail)), float(self.ppf(1 - tail))

    def hpd(self, level: float = 0.95) -> tuple[float, float]:
        """The shortest single interval that holds this probability."""
        low, high = 0.0, 1 - check_level(level)
        for _ in range(3):
            below = np.linspace(low, high, 201)
            lower, upper = self.ppf(below), self.ppf(np.minimum(below + level, 1.0))
            best = int(np.argmin(upper - lower))
            low, high = below[max(best - 1, 0)], below[min(best + 1, 200)]
        return float(lower[best]), float(upper[best])

    def transform(self, function: Callable[[Any], Any]) -> "Marginal":
        """The marginal of function(X)."""
        y = _applied(function, self.x)
        finite = np.isfinite(y)
        if np.trapezoid(self.density * ~finite, self.x) > 1e-6:
            raise InputError("The function is undefined or infinite over part of the posterior.")
        x, y, density = self.x[finite], y[finite], self.density[finite]
        if not np.ptp(y):
            raise InputError("The function is constant, so the result has no density.")
        if y[-1] < y[0]:
            x, y, density = x[::-1], y[::-1], density[::-1]
        if (np.diff(y) < 0).any():
            return self._folded(function)
        distinct = np.r_[True, np.diff(y) > 1e-12 * np.abs(y[1:])]
        x, y, density = x[distinct], y[distinct], density[distinct]
        if len(x) < 20:
            raise InputError("The function has steps, so the result has no density. Use expect().")
        # Slopes to second order in the index, which the trapezoid rule in y then undoes exactly.
        return Marginal(y, density * np.abs(np.gradient(x) / np.gradient(y)))

    def _folded(self, function: Callable[[Any], Any]) -> "Marginal":
        """The transform by a function that is not monotone, from evenly spaced quantiles of X."""
        values = np.sort(_applied(function, self.ppf((np.arange(200_000) + 0.5) / 200_000)))
        ranks = np.unique(
            np.round((1 - np.cos(np.linspace(0, np.pi, 600))) / 2 * (len(values) - 1)).astype(int)
        )
        y, first = np.unique(values[ranks], return_index=True)
        return Marginal(y, np.gradient(ranks[first].astype(float)) / np.gradient(y))

    def __repr__(self) -> str:
        return f"Marginal(mean={self.mean():.4g}, sd={self.std():.4g})"
