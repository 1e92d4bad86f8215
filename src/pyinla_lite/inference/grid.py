"""Integration over θ on a grid that spreads from the modes until the mass is covered.

The grid lies along the axes, so a hyperparameter's marginal is a sum over it. Its spacing widens smoothly away
from the modes, which keeps the trapezoid rule's fast convergence and makes long tails cheap.
"""

from typing import TypeAlias

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.explorer import REACH, Density, Explorer, Integral, tabulate
from pyinla_lite.inference.mode import Peak

_MAX_POINTS = 20_000
_UNIT = 0.7
_FINEST = 8  # a first spacing is this many units of the index, so it can be halved three times

_Index: TypeAlias = tuple[int, ...]


class _Axis:
    """A smooth map from a whole-number index to θⱼ."""

    def __init__(self, centres: Array, sds: Array, spacing: float, bounds: Array) -> None:
        reach = max(REACH, 10 * sds[0])
        runs = [
            c + s * np.sinh(np.linspace(-1, 1, 601) * np.arcsinh(reach / s))
            for c, s in zip(centres, sds, strict=True)
        ]
        self.theta = np.unique(np.clip(np.concatenate(runs), *bounds))
        # On a log or logit scale, shapes change within a unit or so, however flat the top is.
        gaps = np.hypot((sds[:, None] ** -2 + _UNIT**-2) ** -0.5, (self.theta - centres[:, None]) / 4)
        density = ((gaps**-4).sum(axis=0) + max(1.6, sds[0]) ** -4) ** 0.25 * _FINEST / spacing
        self.index = np.r_[0.0, np.cumsum(np.diff(self.theta) * (density[1:] + density[:-1]) / 2)]
        self.index -= np.interp(centres[0], self.theta, self.index)
        self.density, self.stride, self.bounded = density, _FINEST, np.isfinite(bounds)

    def holds(self, k: int) -> bool:
        return self.index[0] <= k <= self.index[-1]

    def nearest(self, theta: float) -> int:
        k = round(np.interp(theta, self.theta, self.index) / self.stride) * self.stride
        return k if self.holds(k) else k - self.stride * int(np.sign(k))

    def place(self, k: int) -> float:
        return float(np.interp(k, self.index, self.theta))

    def log_width(self, k: int) -> float:
        """The last cell at either end runs to the bound."""
        low = k - self.stride / 2 if self.holds(k - self.stride) else self.index[0]
        high = k + self.stride / 2 if self.holds(k + self.stride) else self.index[-1]
        return float(np.log((high - low) / np.interp(k, self.index, self.density)))


def _moved(index: _Index, j: int, by: int) -> _Index:
    return (*index[:j], index[j] + by, *index[j + 1 :])


class _Grid:
    def __init__(self, explorer: Explorer, peaks: list[Peak], spacing: float, depth: float) -> None:
        self.explorer, self.depth = explorer, depth
        centres, sds = (
            np.array([p.theta for p in peaks]),
            np.array([p.hessian.diagonal() for p in peaks]) ** -0.5,
        )
        self.axes = [
            _Axis(c, s, spacing, b) for c, s, b in zip(centres.T, sds.T, explorer.model.bounds.T, strict=True)
        ]
        self.points: dict[_Index, Conditional | None] = {}
        self.values: dict[_Index, float] = {}  # the log posterior per unit of index
        self.evaluate(
            {tuple(a.nearest(t) for a, t in zip(self.axes, p.theta, strict=True)): p.x for p in peaks}
        )
        if not np.isfinite(max(self.values.values())):
            raise FitError("The approximation broke down at the mode of the hyperparameters.")

    def evaluate(self, starts: dict[_Index, Conditional | Array]) -> None:
        places = [np.array([a.place(k) for a, k in zip(self.axes, index, strict=True)]) for index in starts]
        found = self.explorer.each(list(zip(places, starts.values(), strict=True)))
        for index, point in zip(starts, found, strict=True):
            stretch = np.prod(
                [np.interp(k, a.index, a.density) for a, k in zip(self.axes, index, strict=True)]
            )
            self.points[index], self.values[index] = (
                point,
                self.explorer.log_posterior(point) - np.log(stretch),
            )

    def spread(self) -> None:
        """Add neighbours in waves, wherever the trend so far leaves them within `depth` of the best."""
        frontier = list(self.points)
        while frontier and len(self.points) < _MAX_POINTS:
            floor, starts = max(self.values.values()) - self.depth, dict[_Index, Conditional | Array]()
            for index in sorted(frontier, key=lambda index: -self.values[index]):
                value, point = self.values[index], self.points[index]
                for j, axis in enumerate(self.axes):
                    for by in (axis.stride, -axis.stride):
                        ahead, behind = _moved(index, j, by), self.values.get(_moved(index, j, -by), value)
                        hope = value + min(0.0, value - behind) if point else -np.inf
                        if point and hope > floor and ahead not in self.points and axis.holds(ahead[j]):
                            starts.setdefault(ahead, point)
            self.evaluate(starts)
            frontier = list(starts)

    def error(self, j: int) -> float:
        """The share of the mass that the spacing along one axis may misjudge.

        Across a crest with second difference b, the trapezoid rule is off by up to 2 exp(−2π²/b).
        """
        best, stride, error, mass = max(self.values.values()), self.axes[j].stride, 0.0, 0.0
        for index, value in self.values.items():
            falls = [value - self.values.get(_moved(index, j, by), np.nan) for by in (stride, -stride)]
            mass += np.exp(value - best)
            if 0 < falls[0] < np.inf and 0 < falls[1] < np.inf:
                # Beside a cliff the second difference overstates how narrow the crest is.
                bend = min(sum(falls), 4 * min(falls) + 6)
                error += np.exp(value - best) * 2 * np.exp(-2 * np.pi**2 / bend)
        return error / mass

    def check_edges(self) -> None:
        best = max(self.values.values())
        if len(self.points) >= _MAX_POINTS:
            self.explorer.record._add_problem(
                f"The grid stopped at {_MAX_POINTS:,} points. Use int_strategy='ccd'."
            )
        for index in (index for index, value in self.values.items() if value > best - 4):
            for j, axis in enumerate(self.axes):
                for side, by in enumerate((-axis.stride, axis.stride)):
                    broke = self.values.get(_moved(index, j, by)) == -np.inf
                    if broke or not (axis.holds(index[j] + by) or axis.bounded[side]):
                        self.explorer.cut_short(j, broke)


def _mend_kink(kink: float, knots: Array, log_sums: Array, log_widths: Array, marginal: Density) -> Array:
    """Log factors for an axis's nodes. The trapezoid rule cuts a prior's corner and the marginal does not, so
    the node nearest the corner takes the difference between their totals."""
    sums, factors, near = (
        np.exp(log_sums - log_sums.max()),
        np.zeros(len(knots)),
        np.argmin(np.abs(knots - kink)),
    )
    top = np.argmax(sums)
    if sums[near] > 0.02:
        total = np.exp(-log_widths[top]) / np.interp(knots[top], marginal.x, marginal.pdf)
        factors[near] = np.log(np.clip(1 + (total - sums.sum()) / sums[near], 0.5, 1.5))
    return factors


def integrate_on_grid(explorer: Explorer, peaks: list[Peak], spacing: float, depth: float) -> Integral:
    """`spacing` is in conditional sds at the mode, and `depth` is the fall in log density that is covered."""
    grid, allowed = (
        _Grid(explorer, peaks, spacing, depth),
        max(0.002, 4 * np.exp(-2 * (np.pi / spacing) ** 2)),
    )
    while True:
        grid.spread()
        coarse = [a for j, a in enumerate(grid.axes) if a.stride > 1 and grid.error(j) > allowed]
        if not coarse:
            break
        for axis in coarse:
            axis.stride //= 2
    grid.check_edges()

    found = {index: point for index, point in sorted(grid.points.items()) if point is not None}
    points, indices = list(found.values()), np.array(list(found))
    log_masses = np.array([explorer.log_posterior(point) for point in points])
    layouts = []
    for axis, column in zip(grid.axes, indices.T, strict=True):
        nodes, member = np.unique(column, return_inverse=True)
        widths = np.array([axis.log_width(k) for k in nodes])
        layouts.append((np.array([axis.place(k) for k in nodes]), member, widths))
        log_masses += widths[member]
    marginals: list[Density] = []
    for (knots, member, widths), hyper in zip(layouts, explorer.model.hypers, strict=True):
        sums = np.full(len(knots), -np.inf)
        np.logaddexp.at(sums, member, log_masses)
        kept = np.isfinite(sums)
        marginals.append(tabulate(knots[kept], (sums - widths)[kept], hyper.prior))
        if hyper.prior.kink is not None:
            log_masses += _mend_kink(hyper.prior.kink, knots, sums, widths, marginals[-1])[member]
    return Integral(points, log_masses, marginals)
