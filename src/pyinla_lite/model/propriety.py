"""Whether the data hold down every direction that the prior leaves flat."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, some, warn
from pyinla_lite.linalg.subspaces import annihilated, unit_rows
from pyinla_lite.model.block import Block
from pyinla_lite.model.design import Design
from pyinla_lite.model.fixed import DEFAULT_PRECISION, FixedEffects, warn_of_aliases
from pyinla_lite.model.latent_model import with_copies


def _runs_away(effects: sparse.csc_array, side: Array) -> Array:
    """Which columns move every row that they touch the way that its likelihood keeps rising, or all back."""
    signs = sparse.csc_array(effects.sign())
    touched = abs(signs).sum(axis=0)
    return (touched > 0) & (np.abs(signs.T @ side) == touched)


def _describe(block: Block, vector: sparse.csr_array) -> str:
    outputs, ids = block.component.outputs, block.component.ids
    sizes = abs(unit_rows(vector if outputs is None else vector @ outputs.T)).max(axis=0).toarray().ravel()
    moved = np.flatnonzero(sizes > 0.1 * sizes.max())
    if len(moved) > len(ids) / 2:
        return f"the level or trend of f({block.name})"
    return f"f({block.name}) at {some(ids[moved].unique())}"


def proper(
    blocks: list[Block], fixed: FixedEffects, design: Design, side: Array, repairs: list[str]
) -> FixedEffects:
    """Refuse an improper posterior. A flat coefficient that nothing holds gets a vague prior, if that mends it."""
    warn_of_aliases(fixed.names, design.x)
    names = np.array(fixed.names, object)
    separating = _runs_away(sparse.csc_array(design.x), side) if side.any() else np.zeros(len(names), bool)
    if separating.any():
        warn(
            f"The data cannot identify {some(names[separating])}: every response that depends on it is at an "
            "extreme (such as all zeros), so it is bounded only by its prior. Choose that prior with care."
        )
    repaired = separating & (fixed.precision == 0)
    if repaired.any():
        repairs.append(
            f"The flat prior of {some(names[repaired])} gives no posterior; "
            f"its precision was set to {DEFAULT_PRECISION}."
        )
        warn(repairs[-1])
        fixed = replace(fixed, precision=np.where(repaired, DEFAULT_PRECISION, fixed.precision))

    n_field = design.z.shape[1]
    loose = np.flatnonzero(fixed.precision == 0)
    unseen = _unseen(blocks, design, loose, side)
    if not unseen.shape[0]:
        return fixed
    shared = loose[np.unique(unseen[:, n_field:].indices)]
    rest = np.setdiff1d(loose, shared)
    left = _unseen(blocks, design, rest, side) if len(shared) else unseen
    if left.shape[0]:
        raise InputError(
            "The posterior is improper: neither the prior nor the data pin down "
            f"{_culprits(blocks, left, names[rest])}. Lone areas need scale.model=TRUE. Otherwise add a constraint "
            "(constr=TRUE or extraconstr), or give a proper prior (diagonal=1e-4 in f())."
        )
    repairs.append(
        f"The data cannot tell apart {_culprits(blocks, unseen, names[loose])}, whose priors are flat, so "
        f"the precision of {some(names[shared])} was set to {DEFAULT_PRECISION}. The fitted values are sound, "
        "but each of these parts alone reflects that prior. Drop the coefficient (- 1 for the intercept), or "
        "constrain the term (constr=TRUE or extraconstr)."
    )
    warn(repairs[-1])
    precision = fixed.precision.copy()
    precision[shared] = DEFAULT_PRECISION
    return replace(fixed, precision=precision)


def _unseen(blocks: list[Block], design: Design, loose: Array, side: Array) -> sparse.csr_array:
    """In rows, the flat directions of the fields and of the coefficients `loose` that the data do not hold."""
    fields = with_copies(blocks, [block.flat for block in blocks])
    flat = sparse.csr_array(sparse.block_diag([fields, sparse.eye_array(len(loose))], format="csr"))
    rows = sparse.hstack([design.z, sparse.csr_array(design.x[:, loose])], format="csr")
    unseen = annihilated(flat, rows)
    if unseen.shape[0] and 1 < len(loose) <= len(design):  # the columns may only be nearly alike
        axes, triangle = np.linalg.qr(design.x[:, loose])
        if (np.abs(triangle.diagonal()) > 1e-9 * np.linalg.norm(triangle, axis=0)).all():
            exact = annihilated(flat, sparse.hstack([design.z, sparse.csr_array(axes)], "csr"))
            unseen = unseen if exact.shape[0] else exact
    if not unseen.shape[0] and side.any():
        unseen = flat[np.flatnonzero(_runs_away(rows @ flat.T, side))]
    return unseen


def _culprits(blocks: list[Block], unseen: sparse.csr_array, loose: Array) -> str:
    """The parts of the fields, and those of the coefficients named `loose`, that these directions move."""
    culprits, at = [], 0
    for block in blocks:
        part = unseen[:, at : at + block.size]
        culprits += [_describe(block, part)] if part.nnz else []
        at += block.size
    return " and ".join(culprits + [repr(name) for name in loose[np.unique(unseen[:, at:].indices)]])
