"""An ICAR field plus independent noise (Besag, York and Mollié 1991)."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.latent.besag import Icar
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.spatial.graph import Graph


@COMPONENTS.register("bym")
class Bym(Component):
    """x = (b, u): the total effect b ~ N(u, I/τᵥ) enters the predictor, and u is `besag` with precision τᵤ."""

    hypers: tuple[Hyper, ...] = (
        precision("{} (iid component)", 5e-4, key="prec.unstruct"),
        precision("{} (spatial component)", 5e-4, key="prec.spatial"),
    )
    constrained = True
    scaled_by = None

    def __init__(self, graph: Graph, scale_model: bool = False, adjust_for_con_comp: bool = True) -> None:
        n, self.icar = graph.n, Icar(graph, scale_model, adjust_for_con_comp)
        self.notes, self.gauge = self.icar.notes, np.arange(2 * n) >= n
        b, u, ones = np.arange(n), np.arange(n, 2 * n), np.ones(n)
        super().__init__(
            graph.labels,
            *(sparse.coo_array((ones, where), shape=(2 * n, 2 * n)) for where in ((b, b), (u, b), (u, u))),
            sparse.block_diag([sparse.coo_array((n, n)), self.icar.structure]),
            null_space=sparse.hstack([self.icar.null_space] * 2),
        )

    @property
    def ids(self) -> pd.Index:
        n = len(self.labels)
        return numbered(2 * n) if self.labels.equals(numbered(n)) else self.labels.append(self.labels)

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        noise, spatial = np.exp(theta)
        return noise, -noise, noise, spatial

    def constraints(self) -> sparse.csr_array:
        return sparse.hstack([sparse.csr_array(self.icar.sums.shape), self.icar.sums], format="csr")

    def log_determinant(self, theta: Array) -> float:
        n = len(self.labels)
        return n * theta[0] + (n - self.icar.null_space.shape[0]) * theta[1]
