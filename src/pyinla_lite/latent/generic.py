"""A field whose structure the user supplies."""

from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.linalg.cholesky import NotPositiveDefinite
from pyinla_lite.linalg.subspaces import null_vectors


def as_matrix(given: Any, name: str) -> sparse.csr_array:
    """A user's dense or sparse matrix, checked."""
    try:
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.asarray(given, float), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers.") from error
    if matrix.ndim != 2 or not np.isfinite(matrix.data).all() or not matrix.count_nonzero():
        raise InputError(f"{name} must be a matrix, finite and not all zero; its shape is {matrix.shape}.")
    return matrix


@COMPONENTS.register("generic0", "generic")
class Generic(Component):
    """Q = τC, with C the symmetric, positive semi-definite `Cmatrix` and nodes 1..n.

    The null space of C is found from C.
    """

    def __init__(self, Cmatrix: Any) -> None:
        matrix = as_matrix(Cmatrix, "Cmatrix")
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"Cmatrix must be square, but its shape is {matrix.shape}.")
        if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
            raise InputError("Cmatrix must be symmetric.")
        try:
            null_space = null_vectors(matrix, 1e-13)
        except NotPositiveDefinite:
            raise InputError("Cmatrix has a negative eigenvalue, so it cannot be a precision.") from None
        super().__init__(numbered(matrix.shape[0]), matrix, null_space=null_space)
