"""A field repeated over groups or replicates."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite.latent.base import Component
from pyinla_lite.linalg.memory import require_entries
from pyinla_lite.linalg.subspaces import anchors


def in_each(count: int, rows: sparse.csr_array) -> sparse.csr_array:
    """I ⊗ `rows`: the same rows in each of `count` copies of a field."""
    return sparse.csr_array(sparse.kron(sparse.eye_array(count), rows, format="csr"))


def unpenalised(
    outer: sparse.csr_array, inner: sparse.csr_array, space: sparse.csr_array
) -> sparse.csr_array:
    """A basis of the null space of A ⊗ B, from those of A and of B, where B acts on the span of `space`."""
    others = np.delete(np.arange(outer.shape[1]), anchors(outer))
    parts = [(outer, space), (sparse.eye_array(outer.shape[1], format="csr")[others], inner)]
    return sparse.csr_array(sparse.vstack([sparse.kron(*pair, format="csr") for pair in parts]), dtype=float)


def _merged(component: Component) -> tuple[Array, Array, Array]:
    """The distinct entries of the lower triangle, and which of them each of the component's own is."""
    rows, cols, n = component.rows, component.cols, component.size
    keys = np.maximum(rows, cols).astype(np.int64) * n + np.minimum(rows, cols)
    keys, slots = np.unique(keys, return_inverse=True)
    return keys // n, keys % n, slots


class Product(Component):
    """Q = Q_outer ⊗ Q_inner, with the inner nodes running fastest and θ = (θ_inner, θ_outer).

    The inner field's constraints hold in each of its copies, and there are none across them.
    """

    def __init__(self, inner: Component, outer: Component) -> None:
        self.inner, self.outer, n, count = inner, outer, inner.size, outer.size
        require_entries(count * len(inner.rows), f"{count:,} copies of {n:,} nodes")
        self.labels, self.size, self.hypers = inner.labels, n * count, inner.hypers + outer.hypers
        self.constrained, self.scaled_by, self.notes = inner.constrained, inner.scaled_by, inner.notes
        self.gauge = None if inner.gauge is None else np.tile(inner.gauge, count)
        self.outputs = None if inner.outputs is None else in_each(count, inner.outputs)
        self.null_space = unpenalised(outer.null_space, inner.null_space, sparse.eye_array(n, format="csr"))

        (i, j, self._inner_slots), (a, b, self._outer_slots) = _merged(inner), _merged(outer)
        # A block below the diagonal holds both triangles of the inner matrix.
        self._off, self._below = np.flatnonzero(i != j), np.flatnonzero(a != b)
        require_entries(len(i) * (len(a) + len(self._below)), f"{count:,} linked copies of {n:,} nodes")
        self.rows, self.cols = (
            np.r_[
                np.add.outer(n * at, own).ravel(), np.add.outer(n * at[self._below], other[self._off]).ravel()
            ]
            for at, own, other in ((a, i, j), (b, j, i))
        )

    @property
    def ids(self) -> pd.Index:
        ids = self.inner.ids
        return ids[np.tile(np.arange(len(ids)), self.outer.size)]

    @cached_property
    def keys(self) -> pd.Index:
        pairs = [(level, key) for level in self.outer.labels for key in self.inner.keys]
        return pd.Index(pairs, tupleize_cols=False)

    def precision(self, theta: Array) -> Array:
        split = len(self.inner.hypers)
        inner = np.bincount(self._inner_slots, self.inner.precision(theta[:split]))
        outer = np.bincount(self._outer_slots, self.outer.precision(theta[split:]))
        mirrored = np.outer(outer[self._below], inner[self._off])
        return np.concatenate([np.outer(outer, inner).ravel(), mirrored.ravel()])

    def constraints(self) -> sparse.csr_array:
        return in_each(self.outer.size, self.inner.constraints())


class Replicates(Component):
    """Q = I: the outer factor of independent copies."""

    hypers = ()
    scaled_by = None

    def __init__(self, values: pd.Index) -> None:
        super().__init__(values, sparse.eye_array(len(values)))

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return (1.0,)
