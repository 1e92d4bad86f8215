"""The proper conditional autoregression (Cressie 1993; Gelfand and Vounatsou 2003)."""

import numpy as np
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, some
from pyinla_lite.latent.base import COMPONENTS, Component
from pyinla_lite.latent.besag import laplacian
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.spatial.graph import Graph


@COMPONENTS.register("car")
class Car(Component):
    """Q = τ(D − ρW), with W the adjacency matrix, D its row sums and θ = (log τ, logit ρ).

    ρ is uniform on (0, 1) by default. A lone area has Dᵢᵢ = 1, so it is an independent N(0, 1/τ).
    """

    hypers = (
        precision(rate=5e-4, initial=2.0),
        Hyper("rho", "Rho for {}", "Logit rho for {}", special.expit, "logitbeta", (1.0, 1.0), 1.0),
    )

    def __init__(self, graph: Graph) -> None:
        if not graph.n_edges:
            raise InputError("The graph has no edges, so ρ changes nothing. Use model='iid'.")
        lone = graph.degrees == 0
        if lone.any():
            self.notes = (f"Lone areas ({some(graph.islands)}) are independent, with variance 1/precision.",)
        intrinsic = laplacian(graph) + sparse.diags_array(1.0 * lone)
        super().__init__(graph.labels, intrinsic, sparse.diags_array(intrinsic.diagonal()))

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return np.exp(theta[0]) * special.expit(theta[1]), np.exp(theta[0]) * special.expit(-theta[1])
