"""The inverse of the correlation matrix of some sites: exact and dense, or by Vecchia's approximation."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite._threads import chunks
from pyinla_lite.errors import FitError
from pyinla_lite.spatial.correlation import Correlation
from pyinla_lite.spatial.sites import earlier_neighbours, great_circle, separation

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

    def __init__(self, points: Array, correlation: Correlation, along_globe: bool) -> None:
        self.points, self.correlation, self._along_globe = points, correlation, along_globe
        self._distances = self._distance(points[self.rows], points[self.cols])
        self._recent: dict[float, Inverse] = {}

    def __call__(self, log_range: float) -> Inverse:
        found = self._recent.get(log_range)
        if found is None:
            found = self._invert(self._correlations(self._distances, log_range))
            if not np.isfinite(found.log_determinant):
                raise FitError(f"The correlation matrix is singular at a range of {np.exp(log_range):.3g}.")
            # Replaced whole, since threads share it.
            self._recent = dict([*self._recent.items(), (log_range, found)][-_REMEMBERED:])
        return found

    def kriging(self, places: Array, log_range: float) -> tuple[sparse.csr_array, Array]:
        """The weights of the sites in the field's mean at each place, and the variance that is left there."""
        raise NotImplementedError

    def _distance(self, first: Array, second: Array) -> Array:
        straight = separation(first, second)
        return great_circle(straight) if self._along_globe else straight

    def _correlations(self, distances: Array, log_range: float) -> Array:
        values = self.correlation(distances * np.exp(-log_range))
        values[distances == 0] = 1 + self.correlation.nugget
        return values

    def _left(self, weights: Array, between: Array) -> Array:
        return np.maximum(1 + self.correlation.nugget - (weights * between).sum(axis=1), 0.0)

    def _invert(self, correlations: Array) -> Inverse:
        raise NotImplementedError


class Dense(InverseCorrelation):
    """The exact inverse."""

    def __init__(self, points: Array, correlation: Correlation, along_globe: bool) -> None:
        self._lower, self.order = np.tri(len(points), dtype=bool), np.arange(len(points))
        self.rows, self.cols = np.nonzero(self._lower)
        super().__init__(points, correlation, along_globe)

    def kriging(self, places: Array, log_range: float) -> tuple[sparse.csr_array, Array]:
        root = self._root(self._correlations(self._distances, log_range))
        between = self._correlations(self._distance(places[:, None], self.points), log_range)
        weights = lapack.dpotrs(root, between.T)[0].T
        return _weight_rows(weights, np.indices(weights.shape)[1], len(self.points)), self._left(
            weights, between
        )

    def _root(self, correlations: Array) -> Array:
        matrix = np.zeros(self._lower.shape)
        matrix[self._lower] = correlations
        root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        return root * np.nan if failed else root

    def _invert(self, correlations: Array) -> Inverse:
        root = self._root(correlations)
        return Inverse(lapack.dpotri(root)[0].T[self._lower], -2 * np.log(root.diagonal()).sum())


def _weight_rows(weights: Array, sites: Array, n: int) -> sparse.csr_array:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return sparse.csr_array((weights.ravel(), sites.ravel(), starts), shape=(len(weights), n))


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

    def __init__(self, points: Array, correlation: Correlation, along_globe: bool, neighbours: int) -> None:
        n, self._neighbours = len(points), neighbours
        members = np.c_[earlier_neighbours(points, neighbours), np.arange(n)]
        first, second = (members[:, side] for side in np.tril_indices(neighbours + 1))
        keys = (np.maximum(first, second) * n + np.minimum(first, second))[second >= 0]
        keys, slots = np.unique(keys, return_inverse=True)
        self.rows, self.cols = np.divmod(keys, n)
        self._sizes, self._slots = (members >= 0).sum(axis=1), slots.astype(np.uint32)
        super().__init__(points, correlation, along_globe)

    def kriging(self, places: Array, log_range: float) -> tuple[sparse.csr_array, Array]:
        from scipy.spatial import KDTree

        near = np.sort(KDTree(self.points).query(places, self._neighbours)[1].reshape(len(places), -1))
        around, weights = self.points[near], np.empty(near.shape)
        between = self._correlations(self._distance(places[:, None], around), log_range)
        for part in chunks(len(places), 1 + 200_000 // self._neighbours**2):
            among = self._correlations(self._distance(around[part, None], around[part, :, None]), log_range)
            weights[part] = np.linalg.solve(among, between[part, :, None])[..., 0]
        return _weight_rows(weights, near, len(self.points)), self._left(weights, between)

    def _invert(self, correlations: Array) -> Inverse:
        width, values = self._sizes.max(), np.zeros(len(correlations))
        work = np.empty((width, width)), np.empty(width)
        return Inverse(
            values, _add_conditionals(self._sizes, self._slots, floats(correlations), *work, values)
        )
