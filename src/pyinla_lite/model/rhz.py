"""Restricted spatial regression (Reich, Hodges and Zadnik 2006), as linear constraints on a sparse field."""

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.block import Block

_NEGLIGIBLE = 1e-8


def centred_basis(x: Array) -> Array:
    """Orthonormal columns that span the centred columns of x, whatever their units."""
    x = x[:, np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)]
    x = x - x.mean(axis=0)
    vectors, lengths, _ = np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)
    return vectors[:, lengths > _NEGLIGIBLE]


def restrictions(x: Array, z: sparse.csr_array) -> Array:
    """Independent rows C, with Cφ = 0 exactly when the rows' field Zφ is orthogonal to the centred x.

    A covariate that is balanced within every area, such as sex in a table of strata, needs no row.
    """
    length = np.sqrt(z.multiply(z).sum(axis=0))
    seen = np.flatnonzero(length)
    rows = (z.T @ centred_basis(x)).T
    axes, correlations, _ = np.linalg.svd(rows[:, seen] / length[seen], full_matrices=False)
    rows = axes[:, correlations > _NEGLIGIBLE].T @ rows
    if len(rows) and len(rows) + 1 >= len(seen):
        raise InputError(
            f"The covariates can take any value in each of the {len(seen)} nodes with data, so RHZ leaves "
            "nothing of the field. Drop the field, or the factor that names the areas."
        )
    return rows


def restricted(block: Block, rows: Array) -> Block:
    """The block's field given that `rows` times it is zero."""
    extra = sparse.vstack([block.constraints, sparse.csr_array(rows)], format="csr")
    values = np.r_[block.values, np.zeros(len(rows))]
    return Block(block.name, block.component, block.hypers, False, (extra, values), block.diagonal)
