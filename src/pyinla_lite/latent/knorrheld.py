"""Interactions of space and time (Knorr-Held 2000)."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import choice, flag
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, differences
from pyinla_lite.latent.besag import Icar
from pyinla_lite.latent.groups import UnitSecondOrderWalk, UnitWalk
from pyinla_lite.latent.product import in_each
from pyinla_lite.latent.steps import evenly_spaced
from pyinla_lite.linalg.memory import require_constraints, require_entries
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.spatial.graph import Graph

_TYPES = {1: 1, 2: 2, 3: 3, 4: 4, "I": 1, "II": 2, "III": 3, "IV": 4}
_WALKS = {"rw1": UnitWalk, "rw2": UnitSecondOrderWalk}
_LONGEST = {1: 150, 2: 20}  # times, up to which the precision of differences has a condition below 1e8


@COMPONENTS.register("knorrheld")
class KnorrHeld(Component):
    """δ has precision τ R_time ⊗ R_space, and is held orthogonal to the null space of that matrix.

    R_time is a random walk's in types 2 and 4, R_space is `besag`'s in types 3 and 4, and otherwise each is I.
    Type 1 has no null space, and sums to zero overall. Areas run fastest.

    The constraints over time, one or two for each area, are never written down. The nodes are z, with
    δ = (M ⊗ I)z and M a basis of the series that keep them, which leaves only the sums over the map.
    """

    constrained = True
    times: pd.Index

    def __init__(
        self,
        graph: Graph,
        time: pd.Index,
        type: int | str,
        time_model: str = "rw1",
        scale_model: bool = True,
        constr: bool = True,
    ) -> None:
        kind, walk = _TYPES[choice(type, "type", _TYPES)], _WALKS[choice(time_model, "time.model", _WALKS)]
        n, scale_model, notes = graph.n, flag(scale_model, "scale.model"), []
        if kind > 1 and not flag(constr, "constr"):
            raise InputError(
                "Its constraints are part of the model. For none, use group= and control.group=."
            )
        self.times, in_time = time, sparse.eye_array(len(time), format="csr")
        if kind in (2, 4):
            self.times, gaps = evenly_spaced(time, "The time of the interaction")
            basis, in_time = _walk_in_basis(walk(self.times, scale_model))
            pairs = (np.diff(basis.indptr) ** 2).sum() / 2
            require_entries(n * pairs, f"{n:,} areas at {len(self.times):,} times")
            self.outputs = sparse.csr_array(sparse.kron(basis, sparse.eye_array(n), format="csr"))
            notes += [
                *gaps,
                "Each area sums to zero over time" + ", with no linear trend" * (walk.degree - 1) + ".",
            ]
        in_space, null_space, self._sums = sparse.eye_array(n), no_rows(n), no_rows(n)
        if kind > 2:
            icar = Icar(graph, scale_model, True)
            in_space, null_space, self._sums = icar.structure, icar.null_space, icar.sums
            notes += ["The areas sum to zero at each time.", *icar.notes]
        require_constraints(n * in_time.shape[0], self._sums.shape[0] * in_time.shape[0])
        require_entries(in_time.nnz * in_space.nnz // 2, f"{n:,} areas at {len(self.times):,} times")
        count, self._overall, self.notes = in_time.shape[0], kind == 1, tuple(notes)
        self._sums = in_each(count, self._sums)
        structure = sparse.kron(in_time, in_space, format="coo")
        super().__init__(graph.labels, structure, null_space=in_each(count, null_space))

    @property
    def ids(self) -> pd.Index:
        return self.labels[np.tile(np.arange(len(self.labels)), len(self.times))]

    @cached_property
    def keys(self) -> pd.Index:
        """A node of a basis in time means something else once the times change, and so has another key."""
        count = self.size // len(self.labels)
        steps = self.times if self.outputs is None else [f"{k} of {count}" for k in range(count)]
        return pd.MultiIndex.from_product([list(steps), self.labels])

    def constraints(self) -> sparse.csr_array:
        return super().constraints() if self._overall else self._sums


def _walk_in_basis(walk: UnitWalk) -> tuple[sparse.csr_array, sparse.csr_array]:
    """M, whose columns span the series orthogonal to the walk's null space, and MᵀRM."""
    lower = sparse.csr_array((walk.precision(np.zeros(1)), (walk.rows, walk.cols)))
    structure = lower + sparse.triu(lower.T, 1)
    if walk.size <= _LONGEST[walk.degree]:
        basis = sparse.csr_array(differences(walk.size, walk.degree).T)
    else:
        basis = _wavelets(walk.size, walk.degree)[1]
    return basis, sparse.csr_array(basis.T @ structure @ basis)


def _wavelets(n: int, degree: int) -> tuple[Array, sparse.csr_array]:
    """Orthonormal bases of the polynomials below `degree` on n points, and of the rest (Alpert 1993).

    The rest is that of each half, and what the halves' polynomials span beyond the whole's. So a point is in
    only `degree` · log₂ n of its columns.
    """
    if n <= degree:
        return np.eye(n), sparse.csr_array((n, 0))
    smooth, rest = zip(_wavelets(n // 2, degree), _wavelets(n - n // 2, degree), strict=True)
    halves = linalg.block_diag(*smooth)
    axes = halves @ linalg.qr(halves.T @ np.vander(np.linspace(-1, 1, n), degree))[0]
    columns = sparse.block_diag(rest), sparse.coo_array(axes[:, degree:])
    return axes[:, :degree], sparse.csr_array(sparse.hstack(columns))
