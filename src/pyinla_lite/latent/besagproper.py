"""Proper relatives of the ICAR field."""

import numpy as np
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite.latent.base import COMPONENTS, Component
from pyinla_lite.latent.besag import laplacian
from pyinla_lite.priors.hyper import Hyper, precision, proportion
from pyinla_lite.spatial.graph import Graph


@COMPONENTS.register("besagproper")
class BesagProper(Component):
    """Q = τ(R + dI), with R the graph's Laplacian and θ = (log τ, log d)."""

    hypers = (
        precision(rate=5e-4, initial=2.0),
        Hyper("diag", "Diagonal for {}", "Log diagonal for {}", np.exp, "loggamma", (1.0, 1.0), 1.0),
    )

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.labels, laplacian(graph), sparse.eye_array(graph.n))

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return np.exp(theta[0]), np.exp(theta[0] + theta[1])


@COMPONENTS.register("besagproper2")
class Leroux(BesagProper):
    """Q = τ(λR + (1 − λ)I) (Leroux, Lei and Breslow 2000), with θ = (log τ, logit λ)."""

    hypers = (
        precision(rate=5e-4, initial=2.0),
        proportion("lambda", "Lambda for {}", "Logit lambda for {}", (0.0, 0.45), 3.0),
    )

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return np.exp(theta[0]) * special.expit(theta[1]), np.exp(theta[0]) * special.expit(-theta[1])
