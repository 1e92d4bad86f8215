"""Small dense questions about null spaces and constraints."""

import numpy as np
from scipy import linalg, sparse

from pyinla_lite._arrays import Array

_TOLERANCE = 1e-11  # on eigenvalues of a Gram matrix with a unit diagonal


def no_rows(n: int) -> sparse.csr_array:
    """An empty set of vectors of length n."""
    return sparse.csr_array((0, n))


def unit_rows(rows: sparse.csr_array) -> sparse.csr_array:
    """The rows scaled to length 1."""
    rows = sparse.csr_array(rows, dtype=float, copy=True)
    owner = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    length = np.sqrt(np.bincount(owner, rows.data**2, rows.shape[0]))
    rows.data /= np.where(length > 0, length, 1.0)[owner]
    return rows


def annihilated(vectors: sparse.csr_array, operator: sparse.csr_array) -> sparse.csr_array:
    """A basis, in rows, of those combinations of the rows `vectors` that `operator` maps to zero.

    Vectors that vanish by themselves are returned as they are, so a sparse basis stays sparse.
    """
    if not vectors.shape[0] or not operator.shape[0]:
        return vectors
    image, bound = operator @ vectors.T, abs(operator) @ abs(vectors).T
    gram = (image.T @ image).toarray()
    scale = np.sqrt(np.bincount(bound.tocoo().col, bound.tocoo().data ** 2, len(gram)))
    alone = np.sqrt(gram.diagonal()) <= 1e-9 * scale
    rest = np.flatnonzero(~alone)
    length = np.sqrt(gram.diagonal()[rest])
    roots, axes = np.linalg.eigh(gram[np.ix_(rest, rest)] / length / length[:, None])
    weights = axes[:, roots < _TOLERANCE].T
    weights[np.abs(weights) < 1e-9] = 0.0
    mixed = sparse.csr_array(weights / length) @ vectors[rest]
    return sparse.vstack([vectors[np.flatnonzero(alone)], mixed], format="csr")


def independent(rows: sparse.csr_array) -> Array:
    """The positions of a largest linearly independent set of rows."""
    if not rows.shape[0]:
        return np.empty(0, np.int64)
    rows = unit_rows(rows)
    _, pivots, rank, _ = linalg.lapack.dpstrf((rows @ rows.T).toarray(), tol=_TOLERANCE)
    return np.sort(pivots[:rank] - 1)


def anchors(null_space: sparse.csr_array, allowed: Array | None = None) -> Array:
    """One allowed node for each null vector (a row), such that no null vector vanishes on all of them."""
    count = null_space.shape[0]
    if not count:
        return np.empty(0, np.int64)
    if allowed is not None:
        null_space = sparse.csr_array(null_space @ sparse.diags_array(1.0 * allowed))
        null_space.eliminate_zeros()
    support = np.unique(null_space.indices)
    if len(support) == null_space.nnz:  # disjoint vectors, such as a map's components
        return np.asarray(abs(null_space).argmax(axis=1), np.int64).ravel()
    _, pivots = linalg.qr(unit_rows(null_space)[:, support].toarray(), mode="r", pivoting=True)
    return support[pivots[:count]].astype(np.int64)
