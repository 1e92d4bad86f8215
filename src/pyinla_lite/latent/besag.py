"""The intrinsic conditional autoregression (Besag 1974), and the structure that its relatives share."""

import numpy as np
from scipy import sparse

from pyinla_lite._options import flag
from pyinla_lite.errors import InputError, some, warn
from pyinla_lite.latent.base import COMPONENTS, Component, intrinsic_field
from pyinla_lite.spatial.graph import Graph


def laplacian(graph: Graph) -> sparse.csr_array:
    """R, with each node's degree on the diagonal and −1 for each pair of neighbours."""
    return sparse.csr_array(sparse.diags_array(graph.degrees.astype(float)) - graph.adjacency)


class Icar:
    """The structure R of an ICAR field, with islands and components as in Freni-Sterrantino et al. (2018).

    Each component of two or more areas sums to zero and is scaled by itself. A lone area has variance 1
    if the field is scaled, and a flat prior if it is not.
    """

    def __init__(self, graph: Graph, scale_model: bool, adjust_for_con_comp: bool) -> None:
        if not graph.n_edges:
            raise InputError("The graph has no edges, so there is no spatial field to fit. Use model='iid'.")
        n, piece, lone = graph.n, graph.components, graph.degrees == 0
        members = sparse.csr_array((np.ones(n), (piece, np.arange(n))))
        size = np.bincount(piece)
        self.structure, self.null_space = laplacian(graph), members
        self.sums = members[np.flatnonzero(size > 1)]
        if flag(scale_model, "scale.model"):
            self.null_space = self.sums
            self.structure = self.structure + sparse.diags_array(1.0 * lone)
            log_variance = np.log(intrinsic_field(self.structure, self.null_space).variances)
            factor = np.exp(np.bincount(piece, log_variance) / size)[piece]
            self.structure = sparse.csr_array(sparse.diags_array(factor) @ self.structure)
        elif lone.any():
            warn(
                f"The areas {some(graph.islands)} have no neighbours, so an unscaled field gives them a flat "
                "prior and no smoothing. Set scale.model=TRUE to give them a proper one."
            )
        self.notes: tuple[str, ...] = ()
        if not flag(adjust_for_con_comp, "adjust.for.con.comp"):
            self.sums = sparse.csr_array(np.ones((1, n)))
        elif len(size) > 1:
            note = f"The graph has {len(size)} components; "
            note += "under constr=TRUE each one of two or more areas sums to zero."
            prior = "an independent normal" if scale_model else "a flat"
            self.notes = (
                note + (f" Lone areas ({some(graph.islands)}) have {prior} prior." * int(lone.any())),
            )


@COMPONENTS.register("besag")
class Besag(Component):
    """Q = τR, with R the graph's Laplacian: each area is centred on the mean of its neighbours."""

    constrained = True

    def __init__(self, graph: Graph, scale_model: bool = False, adjust_for_con_comp: bool = True) -> None:
        self.icar = Icar(graph, scale_model, adjust_for_con_comp)
        self.notes = self.icar.notes
        super().__init__(graph.labels, self.icar.structure, null_space=self.icar.null_space)

    def constraints(self) -> sparse.csr_array:
        return self.icar.sums
