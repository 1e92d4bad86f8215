"""The thin-plate field on a lattice."""

import numpy as np
from scipy import sparse

from pyinla_lite._options import choice, flag, whole
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, differences, numbered, scaled
from pyinla_lite.linalg.ordering import lattice_order
from pyinla_lite.spatial.graph import MAX_NODES


@COMPONENTS.register("rw2d")
class ThinPlate(Component):
    """Q = τ(I ⊗ D₂ᵀD₂ + D₂ᵀD₂ ⊗ I + 2 D₁ᵀD₁ ⊗ D₁ᵀD₁); the node in row r and column c is r + (c − 1)·nrow.

    The sum is constrained to zero, and both linear trends have flat priors. `cyclic` wraps the lattice on a
    torus; `bvalue=1` holds the field at zero outside it, which makes it proper.
    """

    constrained = True

    def __init__(
        self, nrow: int, ncol: int, scale_model: bool = False, cyclic: bool = False, bvalue: int = 0
    ) -> None:
        nrow, ncol, cyclic = whole(nrow, "nrow", 3), whole(ncol, "ncol", 3), flag(cyclic, "cyclic")
        pinned = choice(bvalue, "bvalue", (0, 1)) == 1
        if pinned and cyclic:
            raise InputError("A cyclic lattice has no edge, so bvalue cannot apply.")
        if nrow * ncol > MAX_NODES:
            raise InputError(f"A {nrow} × {ncol} lattice is past the limit of {MAX_NODES:,} nodes.")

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
