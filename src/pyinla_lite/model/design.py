"""Rows of the predictor η = Ax + offset, with A = [Z X]: sparse for the fields, dense for fixed effects."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite._cached import cached_property
from pyinla_lite._threads import chunks, thread_map
from pyinla_lite.linalg.constrained import ConstrainedGaussian


class _Rows(NamedTuple):
    start: Array
    nodes: Array
    weights: Array
    slots: Array  # in the pattern, for each pair a ≥ b of a row's entries in turn
    dense: Array


@kernel
def _pairs(start: Array, nodes: Array, first: Array, second: Array) -> None:
    pair = 0
    for i in range(len(start) - 1):
        for a in range(start[i], start[i + 1]):
            for b in range(start[i], a + 1):
                first[pair], second[pair] = nodes[a], nodes[b]
                pair += 1


@kernel
def _add_gram(r: _Rows, curvature: Array, values: Array, cross: Array) -> None:
    pair = 0
    for i in range(len(curvature)):
        for a in range(r.start[i], r.start[i + 1]):
            scaled = curvature[i] * r.weights[a]
            for b in range(r.start[i], a + 1):
                values[r.slots[pair]] += scaled * r.weights[b]
                pair += 1
            for j in range(cross.shape[1]):
                cross[r.nodes[a], j] += scaled * r.dense[i, j]


@kernel
def _covariances(
    r: _Rows, selected: Array, columns: Array, with_node: Array, with_dense: Array, out: Array
) -> None:
    pair = 0
    for i in range(len(out)):
        for a in range(r.start[i], r.start[i + 1]):
            total = 0.0
            for b in range(r.start[i], a):
                total += selected[r.slots[pair]] * r.weights[b]
                with_node[b] += selected[r.slots[pair]] * r.weights[a]
                pair += 1
            total += selected[r.slots[pair]] * r.weights[a]
            pair += 1
            for j in range(columns.shape[1]):
                total += columns[r.nodes[a], j] * r.dense[i, j]
                with_dense[i, j] += columns[r.nodes[a], j] * r.weights[a]
            with_node[a] = total
        total = 0.0
        for a in range(r.start[i], r.start[i + 1]):
            total += with_node[a] * r.weights[a]
        for j in range(columns.shape[1]):
            total += with_dense[i, j] * r.dense[i, j]
        out[i] = total if total > 1e-200 else 1e-200


@kernel
def _add_product(start: Array, nodes: Array, weights: Array, x: Array, out: Array) -> None:
    for i in range(len(out)):
        for a in range(start[i], start[i + 1]):
            out[i] += weights[a] * x[nodes[a]]


@kernel
def _add_transposed_product(start: Array, nodes: Array, weights: Array, g: Array, out: Array) -> None:
    for i in range(len(g)):
        for a in range(start[i], start[i + 1]):
            out[nodes[a]] += weights[a] * g[i]


class Covariances(NamedTuple):
    """Var ηᵢ, and its covariance with each node that row i uses and with each fixed effect."""

    variance: Array
    with_node: Array  # beside Z's entries
    with_dense: Array


class Design:
    """Some rows of A. `attach` tells it where the pairs of nodes in each row sit in the pattern."""

    def __init__(self, z: sparse.csr_array, x: Array, offset: Array) -> None:
        z.sum_duplicates()
        self.z, self.x, self.offset = z, floats(x), offset
        self._weights = floats(z.data)
        self._start, self._nodes = z.indptr.astype(np.int64), z.indices.astype(np.uint32)

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Array | slice) -> "Design":
        """Some of the rows."""
        return Design(self.z[rows], self.x[rows], self.offset[rows])

    def pairs(self) -> tuple[Array, Array]:
        """The entries that ZᵀZ can have, row by row."""
        counts = np.diff(self._start)
        first, second = np.empty((2, (counts * (counts + 1) // 2).sum()), np.uint32)
        _pairs(self._start, self._nodes, first, second)
        return first, second

    def attach(self, slots: Array) -> None:
        self._rows = _Rows(self._start, self._nodes, self._weights, slots, self.x)

    @property
    def entries(self) -> tuple[Array, Array]:
        """Where each row's entries of Z start, and their nodes."""
        return self._start, self._nodes

    def times(self, x: Array) -> Array:
        """Ax, without the offset."""
        n = self.z.shape[1]
        if x.ndim > 1:
            return self.x @ x[n:] + self.z @ x[:n]
        x, out = floats(x), np.empty(len(self))

        # For a vector in a small model, SciPy's checks would take longer than the product.
        def fill(rows: slice) -> None:
            np.dot(self.x[rows], x[n:], out=out[rows])
            _add_product(self._start[rows.start :], self._nodes, self._weights, x, out[rows])

        thread_map(fill, self._halves)
        return out

    def transposed(self, g: Array) -> Array:
        """Aᵀg."""
        if g.ndim > 1:
            return np.concatenate([self.z.T @ g, self.x.T @ g])
        n, g = self.z.shape[1], floats(g)

        def share(rows: slice) -> Array:
            out = np.zeros(n + self.x.shape[1])
            out[n:] = np.dot(g[rows], self.x[rows])
            _add_transposed_product(self._start[rows.start :], self._nodes, self._weights, g[rows], out)
            return out

        return reduce(np.add, thread_map(share, self._halves))

    @cached_property
    def dense_transpose(self) -> Array:
        """Aᵀ as a dense matrix, for small models."""
        return np.concatenate([self.z.T.toarray(), self.x.T])

    def dense_in(self, basis: Array | None) -> Array:
        """XT, the columns of the coefficients γ = T⁻¹β."""
        return self.x if basis is None else self.x @ basis

    def add_gram(self, curvature: Array, values: Array, basis: Array | None) -> tuple[Array, Array]:
        """Add ZᵀCZ to `values`, and return ZᵀCX and XᵀCX, with X in this basis."""
        x, curvature = self.dense_in(basis), floats(curvature)

        def gram(rows: slice) -> tuple[Array, Array, Array]:
            own = np.zeros(len(values)) if rows.start else values
            cross = np.zeros((self.z.shape[1], x.shape[1]))
            _add_gram(self._part(rows, x), curvature[rows], own, cross)
            return own, cross, np.dot(x[rows].T * curvature[rows], x[rows])

        (_, cross, corner), *others = thread_map(gram, self._halves)
        for own, more_cross, more_corner in others:
            values += own
            cross, corner = cross + more_cross, corner + more_corner
        return cross, corner

    def covariances(self, gaussian: ConstrainedGaussian) -> Covariances:
        """What the selected inverse says about these rows."""
        basis, selected, columns = gaussian.basis, gaussian.selected, gaussian.basis_columns
        x, variance, with_node = self.dense_in(basis), np.empty(len(self)), np.empty(self.z.nnz)
        with_dense = np.empty(x.shape)

        def fill(rows: slice) -> None:
            np.dot(x[rows], columns[self.z.shape[1] :], out=with_dense[rows])
            _covariances(self._part(rows, x), selected, columns, with_node, with_dense[rows], variance[rows])

        thread_map(fill, self._halves)
        return Covariances(variance, with_node, with_dense if basis is None else with_dense @ basis.T)

    @cached_property
    def _halves(self) -> list[slice]:
        """The rows in two parts for threads, if they are many for the nodes."""
        return chunks(len(self), max(50_000, 2 * self.z.shape[1], -(-len(self) // 2)))

    @cached_property
    def _pairs_before(self) -> Array:
        counts = np.diff(self._start)
        return np.r_[0, np.cumsum(counts * (counts + 1) // 2)]

    def _part(self, rows: slice, x: Array) -> _Rows:
        slots = self._rows.slots[self._pairs_before[rows.start] :] if rows.start else self._rows.slots
        return _Rows(self._start[rows.start : rows.stop + 1], self._nodes, self._weights, slots, x[rows])
