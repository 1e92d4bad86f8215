"""The thin-plate field on a lattice."""

from typing import Any

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, flag, number, whole
from pyinla_lite.errors import InputError, warn
from pyinla_lite.latent.base import COMPONENTS, Component, differences, numbered, scaled
from pyinla_lite.linalg.memory import require_lattice
from pyinla_lite.linalg.ordering import lattice_order
from pyinla_lite.spatial.graph import MAX_NODES

_DEFAULT_SIDE = 40  # nodes along the longer side of the box


def bounding_box(points: Array) -> Array:
    """(xmin, ymin, xmax, ymax)."""
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError("A lattice needs two coordinates for each row: coords=cbind(x, y).")
    return np.r_[points.min(axis=0), points.max(axis=0)]


def _box(points: Array, bbox: Any) -> Array:
    box = bounding_box(points)
    if bbox is not None:
        box = np.array([number(value, "Each side of bbox") for value in np.ravel(np.array(bbox, object))])
    if len(box) != 4 or (box[2:] <= box[:2]).any():
        raise InputError(
            "A lattice needs a box with width and height: coordinates that vary in both directions, or "
            "bbox=c(xmin, ymin, xmax, ymax). For points on a line, use model='rw2'."
        )
    return box


def _shape(box: Array, nrow: int | None, ncol: int | None) -> tuple[int, int]:
    """The rows and columns. What is not given is chosen to make the cells square."""
    width, height = box[2:] - box[:2]
    step = max(width, height) / (_DEFAULT_SIDE - 1)
    if nrow is not None:
        step = height / (whole(nrow, "nrow", 3) - 1)
    elif ncol is not None:
        step = width / (whole(ncol, "ncol", 3) - 1)
    rows, columns = (max(3, round(side / step) + 1) for side in (height, width))
    return rows if nrow is None else nrow, columns if ncol is None else ncol


def _nearest_nodes(points: Array, box: Array, nrow: int, ncol: int) -> Array:
    last = np.array([ncol - 1, nrow - 1])
    # The nudge sends a point midway between two nodes the same way in any unit of distance.
    cells = np.floor((points - box[:2]) / (box[2:] - box[:2]) * last + 0.5 + 1e-9)
    outside = ((cells < 0) | (cells > last)).any(axis=1)
    if outside.any():
        warn(
            f"{outside.sum()} of the points lie outside the rw2d lattice, and take the field's value at its "
            "nearest edge. To cover them, fit with bbox=c(xmin, ymin, xmax, ymax) in f()."
        )
    column, row = np.clip(cells, 0, last).astype(np.int64).T
    return row + column * nrow


@COMPONENTS.register("rw2d")
class ThinPlate(Component):
    """Q = τ(I ⊗ D₂ᵀD₂ + D₂ᵀD₂ ⊗ I + 2 D₁ᵀD₁ ⊗ D₁ᵀD₁); the node in row r and column c is r + (c − 1)·nrow.

    The sum is constrained to zero, and both linear trends have flat priors. `cyclic` wraps the lattice on a
    torus; `bvalue=1` holds the field at zero outside it, which makes it proper.

    With `coords`, each row of data goes to the nearest node of a lattice whose corner nodes are the corners
    of `bbox` (by default the points' own box). Columns run along x and rows along y.
    """

    constrained = True

    def __init__(
        self,
        nrow: int | None = None,
        ncol: int | None = None,
        scale_model: bool = False,
        cyclic: bool = False,
        bvalue: int = 0,
        coords: Array | None = None,
        bbox: Any = None,
    ) -> None:
        if coords is not None:
            box = _box(coords, bbox)
            nrow, ncol = _shape(box, nrow, ncol)
        elif nrow is None or ncol is None:
            raise InputError("model='rw2d' needs nrow= and ncol=, or coords= to lay a lattice over.")
        elif bbox is not None:
            raise InputError("bbox= places the lattice among the points, so it needs coords=.")
        nrow, ncol, cyclic = whole(nrow, "nrow", 3), whole(ncol, "ncol", 3), flag(cyclic, "cyclic")
        pinned = choice(bvalue, "bvalue", (0, 1)) == 1
        if pinned and cyclic:
            raise InputError("A cyclic lattice has no edge, so bvalue cannot apply.")
        if nrow * ncol > MAX_NODES:
            raise InputError(f"A {nrow} × {ncol} lattice is past the limit of {MAX_NODES:,} nodes.")
        require_lattice(nrow, ncol)

        def penalty(n: int, order: int) -> sparse.csr_array:
            steps = differences(n + 4, order)[:, 2:-2] if pinned else differences(n, order, cyclic)
            return steps.T @ steps

        structure = (
            sparse.kron(sparse.eye_array(ncol), penalty(nrow, 2), format="csr")
            + sparse.kron(penalty(ncol, 2), sparse.eye_array(nrow), format="csr")
            + 2 * sparse.kron(penalty(ncol, 1), penalty(nrow, 1), format="csr")
        )
        across, down = np.meshgrid(np.linspace(-1, 1, ncol), np.linspace(-1, 1, nrow), indexing="ij")
        null_space = np.array([np.ones(nrow * ncol), down.ravel(), across.ravel()])
        null_space = null_space[: 0 if pinned else 1 if cyclic else 3]
        order = None if cyclic else lattice_order(nrow, ncol, 2)
        if flag(scale_model, "scale.model"):
            structure = scaled(structure, null_space, order)
        super().__init__(numbered(nrow * ncol), structure, null_space=null_space)
        self.order = order
        if coords is not None:
            self.placement = _nearest_nodes(coords, box, nrow, ncol)
            width, height = (box[2:] - box[:2]) / [ncol - 1, nrow - 1]
            self.notes = (
                f"The lattice has {nrow} rows {height:.4g} apart and {ncol} columns {width:.4g} apart, "
                f"from ({box[0]:.7g}, {box[1]:.7g}).",
            )
