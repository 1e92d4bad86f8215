"""Questions about null spaces and constraints."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from pyinla_lite._arrays import Array
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.memory import require_constraints, require_factor

_TOLERANCE = 1e-11  # on eigenvalues of a Gram matrix with a unit diagonal
_FEW = 200  # vectors, up to which dense algebra is the quicker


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


def null_vectors(matrix: sparse.csr_array, tolerance: float) -> Array:
    """The null space, in rows, of a sparse semi-definite matrix, by inverse iteration on a growing block.

    `tolerance` is on the eigenvalues after scaling to a unit diagonal.
    """
    n, lower = matrix.shape[0], sparse.tril(matrix, format="coo")
    pattern = Pattern(n, lower.row, lower.col)
    values, size = pattern.assemble(lower.data), np.abs(matrix.diagonal())
    size[size == 0] = size.max() or 1.0
    values[pattern.diagonal] += 1e-12 * size
    require_factor(pattern)
    factor = pattern.factorise(values)
    rng, width, root = np.random.default_rng(0), 4, np.sqrt(size)[:, None]
    while True:
        require_constraints(n, min(width, n))
        block = rng.standard_normal((n, min(width, n)))
        for _ in range(4):
            block = np.linalg.qr(root * factor.solve(root * block))[0]
        block /= root
        roots, axes = np.linalg.eigh(block.T @ (matrix @ block))
        null = roots < tolerance
        if not null.all() or width >= n:
            return (block @ axes[:, null]).T
        width *= 4


def _dependences(image: sparse.csr_array) -> sparse.csr_array:
    """A basis, in rows, of the combinations of these unit columns that vanish."""
    count, filled = image.shape[1], image.nnz > 0.2 * image.shape[0] * image.shape[1]
    columns = image.toarray() if filled else image
    gram = sparse.csr_array(columns.T @ columns)
    parts, labels = [no_rows(count)], np.zeros(count, np.int64)
    if count > _FEW:
        labels = csgraph.connected_components(gram, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        own = np.flatnonzero(labels == label)
        if len(own) > _FEW and not filled:
            weights = null_vectors(gram[own][:, own], _TOLERANCE)
        else:
            roots, axes = np.linalg.eigh(gram[own][:, own].toarray())
            weights = axes[:, roots < _TOLERANCE].T
        i, j = np.nonzero(np.abs(weights) >= 1e-9)
        parts.append(sparse.csr_array((weights[i, j], (i, own[j])), shape=(len(weights), count)))
    return sparse.vstack(parts, format="csr")


def annihilated(vectors: sparse.csr_array, operator: sparse.csr_array) -> sparse.csr_array:
    """A basis, in rows, of those combinations of the rows `vectors` that `operator` maps to zero.

    Vectors that vanish by themselves are returned as they are, so a sparse basis stays sparse.
    """
    if not vectors.shape[0] or not operator.shape[0]:
        return vectors
    bound = sparse.csr_array(abs(operator) @ abs(vectors).T)
    crowded = np.diff(bound.indptr) > _FEW
    if crowded.any() and not crowded.all():  # such rows would fill the Gram matrix, so they come last
        return annihilated(annihilated(vectors, operator[~crowded]), operator[crowded])
    image = sparse.csr_array(operator @ vectors.T)
    length, scale = (np.sqrt(np.bincount(m.indices, m.data**2, m.shape[1])) for m in (image, bound))
    alone = length <= 1e-9 * scale
    rest = np.flatnonzero(~alone)
    if not len(rest):
        return vectors
    if crowded.any():
        require_constraints(len(rest), len(rest))
    unit = sparse.diags_array(1 / length[rest])
    mixed = _dependences(image[:, rest] @ unit) @ unit @ vectors[rest]
    return sparse.vstack([vectors[np.flatnonzero(alone)], mixed], format="csr")


def kernel_basis(rows: sparse.csr_array) -> sparse.csr_array:
    """A sparse basis, in rows, of the vectors that these independent rows map to zero."""
    pivots, identity = anchors(rows), sparse.eye_array(rows.shape[1], format="csr")
    if not len(pivots):
        return identity
    free = np.delete(np.arange(rows.shape[1]), pivots)
    shares = np.linalg.solve(rows[:, pivots].toarray(), rows[:, free].toarray())
    return identity[free] - sparse.csr_array(shares.T) @ identity[pivots]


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
    support = np.flatnonzero(np.bincount(null_space.indices))
    if len(support) == null_space.nnz:  # disjoint vectors, such as a map's components
        return np.asarray(abs(null_space).argmax(axis=1), np.int64).ravel()
    require_constraints(len(support), count)
    _, pivots = linalg.qr(unit_rows(null_space)[:, support].toarray(), mode="r", pivoting=True)
    return support[pivots[:count]].astype(np.int64)
