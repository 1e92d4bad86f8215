"""A field whose structure the user supplies."""

from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import whole
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.linalg.cholesky import NotPositiveDefinite, Pattern


@COMPONENTS.register("generic0", "generic")
class Generic(Component):
    """Q = τC, with C the symmetric, positive semi-definite `Cmatrix` and nodes 1..n.

    The null space of C is found from C. If `rankdef` is given, it must be its dimension.
    """

    def __init__(self, Cmatrix: Any, rankdef: int | None = None) -> None:
        try:
            matrix = sparse.csr_array(
                Cmatrix if sparse.issparse(Cmatrix) else np.asarray(Cmatrix, float), dtype=float
            )
        except (TypeError, ValueError) as error:
            raise InputError("Cmatrix must be a square matrix of numbers.") from error
        n = matrix.shape[0]
        if matrix.shape != (n, n) or not np.isfinite(matrix.data).all() or not matrix.count_nonzero():
            raise InputError(f"Cmatrix must be square, finite and not all zero; its shape is {matrix.shape}.")
        if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
            raise InputError("Cmatrix must be symmetric.")
        null_space = _null_space(matrix)
        if rankdef is not None and whole(rankdef, "rankdef", 0) != len(null_space):
            raise InputError(
                f"rankdef is {rankdef}, but the null space of Cmatrix has {len(null_space)} dimensions."
            )
        super().__init__(numbered(n), matrix, null_space=null_space)


def _null_space(matrix: sparse.csr_array) -> Array:
    """The eigenvectors with eigenvalues of zero, in rows, by inverse iteration on a growing block."""
    n, lower = matrix.shape[0], sparse.tril(matrix, format="coo")
    pattern = Pattern(n, lower.row, lower.col)
    values, size = pattern.assemble(lower.data), np.abs(matrix.diagonal())
    size[size == 0] = size.max()
    values[pattern.diagonal] += 1e-12 * size
    try:
        factor = pattern.factorise(values)
    except NotPositiveDefinite:
        raise InputError("Cmatrix has a negative eigenvalue, so it cannot be a precision.") from None
    rng, width, root = np.random.default_rng(0), 4, np.sqrt(size)[:, None]
    while True:
        block = rng.standard_normal((n, min(width, n)))
        for _ in range(4):
            block = np.linalg.qr(root * factor.solve(root * block))[0]
        block /= root
        roots, axes = np.linalg.eigh(block.T @ (matrix @ block))
        null = roots < 1e-13
        if not null.all():
            return (block @ axes[:, null]).T
        width *= 4
