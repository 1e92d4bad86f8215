"""The inverse of the correlation matrix of some sites: exact and dense, or by Vecchia's approximation.

The first `fitted` sites are those of the data. Any others are places to predict at. Each of those is
conditioned on fitted sites alone, so adding them leaves the distribution of the fitted ones as it was.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite.errors import FitError
from pyinla_lite.spatial.correlation import Correlation
from pyinla_lite.spatial.sites import earlier_neighbours, great_circle, nearest_among, separation

_REMEMBERED = 8  # ranges: a gradient asks for each of three several times


class Inverse(NamedTuple):
    """R⁻¹ on its pattern, and log det R⁻¹."""

    values: Array
    log_determinant: float


class InverseCorrelation:
    """R⁻¹ at (`rows`, `cols`), the lower triangle, as a function of the log range.

    With `along_globe`, the points lie on the Earth and distances follow its surface.
    """

    rows: Array
    cols: Array
    order: Array | None = None

    def __init__(self, points: Array, fitted: int, correlation: Correlation, along_globe: bool) -> None:
        self.n, self.fitted, self.correlation = len(points), fitted, correlation
        distances = separation(points, self.rows, self.cols)
        self._distances = great_circle(distances) if along_globe else distances
        self._diagonal = np.flatnonzero(self.rows == self.cols)
        self._recent: dict[float, Inverse] = {}

    def __call__(self, log_range: float) -> Inverse:
        found = self._recent.get(log_range)
        if found is None:
            correlations = self.correlation(self._distances * np.exp(-log_range))
            correlations[self._diagonal] = 1 + self.correlation.nugget
            found = self._invert(correlations)
            if not np.isfinite(found.log_determinant):
                raise FitError(f"The correlation matrix is singular at a range of {np.exp(log_range):.3g}.")
            # Replaced whole, since threads share it.
            self._recent = dict([*self._recent.items(), (log_range, found)][-_REMEMBERED:])
        return found

    def _invert(self, correlations: Array) -> Inverse:
        raise NotImplementedError


class Dense(InverseCorrelation):
    """The exact inverse."""

    def __init__(self, points: Array, fitted: int, correlation: Correlation, along_globe: bool) -> None:
        old, new = np.arange(fitted), np.arange(fitted, len(points))
        self._lower = np.tri(fitted, dtype=bool)
        rows, cols = np.nonzero(self._lower)
        self.rows = np.r_[rows, np.repeat(new, fitted), new]
        self.cols = np.r_[cols, np.tile(old, len(new)), new]
        self.order = np.r_[new, old]
        super().__init__(points, fitted, correlation, along_globe)

    def _invert(self, correlations: Array) -> Inverse:
        n, extra = self.fitted, self.n - self.fitted
        among, between, own = np.split(correlations, [n * (n + 1) // 2, len(correlations) - extra])
        matrix = np.zeros((n, n))
        matrix[self._lower] = among
        root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            return Inverse(correlations, np.nan)
        log_determinant = -2 * np.log(root.diagonal()).sum()
        inverse = lapack.dpotri(root)[0].T
        if not extra:
            return Inverse(inverse[self._lower], log_determinant)
        between = between.reshape(extra, n)
        weights = lapack.dpotrs(root, between.T)[0].T
        precision = 1 / (own - (weights * between).sum(axis=1))
        scaled = weights * precision[:, None]
        values = np.r_[(inverse + weights.T @ scaled)[self._lower], -scaled.ravel(), precision]
        return Inverse(values, log_determinant + np.log(precision).sum())


@kernel
def _add_conditionals(
    sizes: Array, slots: Array, correlations: Array, root: Array, u: Array, out: Array
) -> float:
    """Add uuᵀ for each site, with u the last row of the inverse Cholesky factor of (its neighbours, itself)."""
    start, log_determinant = 0, 0.0
    for size in sizes:
        pair = start
        for a in range(size):
            for b in range(a + 1):
                total = correlations[slots[pair]]
                for c in range(b):
                    total -= root[a, c] * root[b, c]
                root[a, b] = total * root[b, b] if b < a else 1 / np.sqrt(total)
                pair += 1
            u[a] = 0.0
        u[size - 1] = 1.0
        for a in range(size - 1, -1, -1):
            u[a] *= root[a, a]
            for b in range(a):
                u[b] -= root[a, b] * u[a]
        log_determinant += 2 * np.log(u[size - 1])
        for a in range(size):
            for b in range(a + 1):
                out[slots[start]] += u[a] * u[b]
                start += 1
    return log_determinant


class Vecchia(InverseCorrelation):
    """p(x) ≈ Πᵢ p(xᵢ | the `neighbours` nearest sites that come before i) (Vecchia 1988)."""

    def __init__(
        self, points: Array, fitted: int, correlation: Correlation, along_globe: bool, neighbours: int
    ) -> None:
        n, near = len(points), earlier_neighbours(points[:fitted], neighbours)
        if n > fitted:
            near = np.concatenate([near, nearest_among(points[:fitted], points[fitted:], neighbours)])
        members = np.c_[near, np.arange(n)]
        first, second = (members[:, side] for side in np.tril_indices(neighbours + 1))
        keys = (np.maximum(first, second) * n + np.minimum(first, second))[second >= 0]
        keys, slots = np.unique(keys, return_inverse=True)
        self.rows, self.cols = np.divmod(keys, n)
        self._sizes, self._slots = (members >= 0).sum(axis=1), slots.astype(np.uint32)
        super().__init__(points, fitted, correlation, along_globe)

    def _invert(self, correlations: Array) -> Inverse:
        width, values = self._sizes.max(), np.zeros(len(correlations))
        work = np.empty((width, width)), np.empty(width)
        return Inverse(
            values, _add_conditionals(self._sizes, self._slots, floats(correlations), *work, values)
        )
