"""A Gaussian with a sparse precision, a few dense rows, and exact linear constraints.

The vector is x = (z, β), with precision [[H, B], [Bᵀ, D]] on the subspace Cz = 0. H may be singular where
the constraints make up for it. It is then made definite by adding κ to the diagonal at a few *anchor* nodes,
and that addition is taken back exactly, so there is no jitter. Dense rows, constraints and anchors form one
border W = [B, Cᵀ, anchors] of the sparse factor:

    V = H⁻¹W,    S = diag(D, 0, 1/κ) − WᵀV,    Σ = diag(H⁻¹, 0) + G S⁻¹ Gᵀ,    G = [−V; I 0 0].
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite._cached import cached_property
from pyinla_lite.linalg.cholesky import NotPositiveDefinite, Pattern
from pyinla_lite.linalg.memory import require_constraints


class Constraints:
    """Linearly independent constraint rows C, and the anchor nodes that make H definite."""

    def __init__(self, rows: sparse.csr_array, anchors: Array) -> None:
        self.rows, self.anchors = rows, anchors
        self.count = rows.shape[0]
        require_constraints(rows.shape[1], self.count + len(anchors))
        self.columns = np.zeros((rows.shape[1], self.count + len(anchors)))
        self.columns[:, : self.count] = rows.T.toarray()
        self.columns[anchors, self.count + np.arange(len(anchors))] = 1.0
        dense = self.columns[:, : self.count]
        self._gram = dense.T @ dense
        self.log_gram = float(np.linalg.slogdet(self._gram)[1])

    def shortest_solution(self, values: Array) -> Array:
        """The z of least norm with Cz = values."""
        return self.columns[:, : self.count] @ np.linalg.solve(self._gram, values)


@kernel
def _add_low_rank(rows: Array, cols: Array, left: Array, right: Array, out: Array) -> None:
    for e in range(len(out)):
        total = 0.0
        for a in range(left.shape[1]):
            total += left[rows[e], a] * right[cols[e], a]
        out[e] += total


class ConstrainedGaussian:
    """The covariance Σ of the module's docstring, as an operator.

    `log_determinant` is that of the precision on the constraint subspace, in orthonormal coordinates.
    With a triangular `basis` T, `cross` and `corner` are those of γ = T⁻¹β. All results still refer to β.
    """

    def __init__(
        self,
        pattern: Pattern,
        values: Array,
        constraints: Constraints,
        cross: Array | None = None,
        corner: Array | None = None,
        basis: Array | None = None,
    ) -> None:
        p, k = 0 if corner is None else len(corner), constraints.count
        self.pattern, self.constraints, self.n_dense, self.basis = pattern, constraints, p, basis
        self.dimension = pattern.n + p - k
        border = constraints.columns if cross is None else np.concatenate([cross, constraints.columns], 1)
        schur = np.zeros((border.shape[1],) * 2)
        log_determinant = -constraints.log_gram
        if basis is not None:
            log_determinant -= 2 * np.log(np.abs(basis.diagonal())).sum()
        if len(constraints.anchors):
            slots, own = pattern.diagonal[constraints.anchors], np.arange(p + k, len(schur))
            kappa = np.abs(values[slots])
            kappa[kappa == 0] = 1.0
            values = values.copy()
            values[slots] += kappa
            schur[own, own] = 1 / kappa
            log_determinant += np.log(kappa).sum()
        if p:
            schur[:p, :p] = corner
        self.factor = pattern.factorise(values)
        self._solved = self.factor.solve(border)
        # For a small result, `@` would hold the interpreter lock throughout.
        self._projected = np.dot(border.T, self._solved)
        self._inverse = schur
        if len(schur):
            scale = 1 / np.sqrt(np.maximum(schur.diagonal(), self._projected.diagonal()))
            roots, vectors, failed = lapack.dsyevd((schur - self._projected) * scale * scale[:, None])
            # Definite on the subspace means one negative root for each constraint, and no other.
            if failed or not ((k == 0 or roots[k - 1] < 0) and (k == len(roots) or roots[k] > 0)):
                raise NotPositiveDefinite("The precision matrix is not positive definite.")
            vectors *= scale[:, None]
            self._inverse = (vectors / roots) @ vectors.T
            log_determinant += np.log(np.abs(roots) / scale**2).sum()
        self.log_determinant = float(log_determinant + self.factor.log_determinant)

    def solve(self, b: Array) -> Array:
        """Σb, for a vector or the columns of a matrix. The result keeps the constraints."""
        n, p = self.pattern.n, self.n_dense
        residual = -np.dot(self._solved.T, b[:n])
        residual[:p] += b[n:] if self.basis is None else self.basis.T @ b[n:]
        border = self._inverse @ residual
        return np.concatenate([self.factor.solve(b[:n]) - self._solved @ border, self._to_beta(border[:p])])

    def _to_beta(self, gamma: Array) -> Array:
        return gamma if self.basis is None else self.basis @ gamma

    @cached_property
    def low_rank(self) -> tuple[Array, Array]:
        """G and GS⁻¹, whose product is the part of Σ that is not H⁻¹."""
        left = np.concatenate([-self._solved, self._to_beta(np.eye(self.n_dense, len(self._inverse)))])
        return floats(left), floats(left @ self._inverse)

    @cached_property
    def selected(self) -> Array:
        """Cov(z) on the pattern."""
        out = self.factor.selected_inverse()
        _add_low_rank(self.pattern.rows, self.pattern.cols, *self.low_rank, out)
        return out

    @cached_property
    def basis_columns(self) -> Array:
        """Cov((z, γ), γ)."""
        p = self.n_dense
        if self.basis is None:
            return floats(self.low_rank[1][:, :p])
        return floats(np.concatenate([self.low_rank[1][: self.pattern.n, :p], self._inverse[:p, :p]]))

    @cached_property
    def dense_columns(self) -> Array:
        """Cov(x, β)."""
        return self._to_beta(self.low_rank[1][:, : self.n_dense].T).T

    @cached_property
    def variances(self) -> Array:
        """Var(x)."""
        dense = self.dense_columns[self.pattern.n :].diagonal()
        return np.maximum(np.concatenate([self.selected[self.pattern.diagonal], dense]), 0.0)
