"""BYM with one overall precision and a mixing parameter (Riebler, Sørbye, Simpson and Rue 2016)."""

import numpy as np
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, intrinsic_field
from pyinla_lite.latent.bym import Bym
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.priors.mixing import PcMixing
from pyinla_lite.spatial.graph import Graph


@COMPONENTS.register("bym2")
class Bym2(Bym):
    """x = (b, u), with b = (√(1 − φ) v + √φ u)/√τ, v ~ N(0, I) and u a scaled ICAR field of precision 1.

    θ = (log τ, logit φ), and b enters the predictor.
    """

    hypers = (
        precision().configured({"prior": "pc.prec"}),
        Hyper("phi", "Phi for {}", "Logit phi for {}", special.expit, "pc", (0.5, 0.5), -3.0),
    )

    def __init__(self, graph: Graph, scale_model: bool = True, adjust_for_con_comp: bool = True) -> None:
        if not flag(scale_model, "scale.model"):
            raise InputError("bym2 is always scaled. Leave scale.model out, or use model='bym'.")
        super().__init__(graph, True, adjust_for_con_comp)
        self.hypers = (self.hypers[0], self.hypers[1].offering(pc=self._pc_prior))

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        tau, odds = np.exp(theta)
        return tau * (1 + odds), -np.sqrt(tau * odds * (1 + odds)), odds, 1.0

    def log_determinant(self, theta: Array) -> float:
        return len(self.labels) * (theta[0] + np.logaddexp(0.0, theta[1]))

    def _pc_prior(self, u: float, alpha: float) -> PcMixing:
        return PcMixing(u, alpha, self._square_distance)

    def _square_distance(self, phi: Array) -> Array:
        """d(φ)², from log det((1 − φ)R + φI) in place of the eigenvalues of R."""
        field = intrinsic_field(self.icar.structure, self.icar.null_space)
        flat = self.icar.null_space.shape[0]
        pattern = field.pattern
        structure = pattern.assemble(sparse.tril(self.icar.structure, format="coo").data)
        mixed = np.empty(len(phi))
        for i, share in enumerate(phi):
            values = (1 - share) * structure
            values[pattern.diagonal] += share
            mixed[i] = pattern.factorise(values).log_determinant
        log_sum = mixed - field.log_determinant - flat * special.logit(phi)
        return phi * (field.variances.sum() - pattern.n) - log_sum
