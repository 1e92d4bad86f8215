"""A square root of a constrained Gaussian's covariance, with its transpose."""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.linalg.constrained import ConstrainedGaussian


class Root:
    """R with RRᵀ = Σ. It has `size` columns, a few more than Σ's rank, and moves smoothly with the precision.

    Rz is a draw from the sparse factor plus one from the border, kriged onto the constraints.
    """

    def __init__(self, gaussian: ConstrainedGaussian) -> None:
        n, p, k = gaussian.pattern.n, gaussian.n_dense, gaussian.constraints.count
        held, rest = slice(p, p + k), gaussian._inverse.copy()
        kriging = np.linalg.inv(gaussian._projected[held, held])
        rest[held, held] += kriging
        # `rest` is semi-definite, and its rows outside the constraints span it.
        free = np.r_[:p, p + k : len(rest)]
        spanning = rest[free]
        self._border = (
            gaussian.low_rank[0] @ np.linalg.solve(np.linalg.cholesky(spanning[:, free]), spanning).T
        )
        self._gain, self._rows = gaussian._solved[:, held] @ kriging, gaussian.constraints.columns[:, :k]
        self._factor, self._n, self.size = gaussian.factor, n, n + len(free)

    def times(self, z: Array) -> Array:
        """Rz, for a vector or the columns of a matrix."""
        n = self._n
        x = self._border @ z[n:]
        x[:n] += self._factor.correlate(z[:n])
        x[:n] -= self._gain @ (self._rows.T @ x[:n])
        return x

    def transposed(self, g: Array) -> Array:
        """Rᵀg."""
        n, g = self._n, g.copy()
        if not n:
            return self._border.T @ g
        g[:n] -= self._rows @ (self._gain.T @ g[:n])
        return np.concatenate([self._factor.whiten(g[:n]), self._border.T @ g])
