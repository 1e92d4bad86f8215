"""The closed skew-normal field (after Allard and Naveau 2007)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.latent.base import Component
from pyinla_lite.latent.orthant import OrthantTable
from pyinla_lite.likelihoods.step import truncated_moments
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.priors.hyper import Hyper

if TYPE_CHECKING:
    from pyinla_lite.latent.point_field import PointField

_SKEWNESS = Hyper("delta", "Delta for {}", "Asinh delta for {}", np.sinh, "normal", (0.0, 0.5), 0.5)
_CAUTION = (
    "A skew field's delta and range, and the intercept, can be off by about 0.3 sd. "
    "Check them with a long fit.mcmc() before quoting them."
)


class SkewField(Component):
    """Y = σ(λW + √(1 − λ²) Z), with λ = δ/√(1 + δ²), Z ~ N(0, R), and W ~ N(0, R) given that W ≥ 0.

    x = (Y, W) and θ = (log τ, log a, asinh δ), with σ = 1/√τ and R that of the Gaussian `field`. Apart from
    the bounds, x is Gaussian with precision [[τc², −√τ cδ], [−√τ cδ, c²]] ⊗ R⁻¹, where c² = 1 + δ².
    """

    scaled_by = None

    def __init__(self, field: "PointField") -> None:
        self._field, n, rows, cols = field, field.size, field.rows, field.cols
        self.sites, self.placement, self.labels = field.sites, field.placement, field.labels
        self.hypers, self.notes = (*field.hypers, _SKEWNESS), (*field.notes, _CAUTION)
        self.size, self.null_space, self.bounded = 2 * n, no_rows(2 * n), np.arange(n, 2 * n)
        self.outputs = sparse.eye_array(n, 2 * n, format="csr")
        self.order = None if field.order is None else np.r_[field.order, n + field.order]
        self._off = rows != cols
        self.rows = np.r_[rows, n + rows, n + rows, n + cols[self._off]]
        self.cols = np.r_[cols, n + cols, cols, rows[self._off]]
        self._orthant = OrthantTable(field.inverse, field.hypers[1].initial)

    def precision(self, theta: Array) -> Array:
        inverse, root, c = self._field.inverse(theta[1]).values, np.exp(theta[0] / 2), np.cosh(theta[2])
        cross = -root * c * np.sinh(theta[2]) * inverse
        return np.concatenate([(root * c) ** 2 * inverse, c * c * inverse, cross, cross[self._off]])

    def log_determinant(self, theta: Array) -> float:
        scale = theta[0] + 2 * np.log(np.cosh(theta[2]))
        return len(self.labels) * scale + 2 * self._field.inverse(theta[1]).log_determinant

    def log_orthant(self, theta: Array) -> float:
        return self._orthant(theta[1])

    def extend(self, coords: Array, theta: Array, mean: Array) -> tuple[sparse.csr_array, Array, Array]:
        """(weights, shift, variance): at each of these places Y is about N(weights @ x + shift, variance).

        W is bounded there too. What that adds to its kriged mean is linearised about the nodes' `mean`.
        """
        weights, _, left = self._field.extend(coords, np.array([0.0, theta[1]]), mean)
        sigma, share, sd = np.exp(-theta[0] / 2), np.tanh(theta[2]), np.sqrt(left)
        kriged = weights @ mean[len(self.labels) :]
        lift, ratio, *_ = truncated_moments(np.maximum(kriged / np.maximum(sd, 1e-100), -30.0))
        gain = sigma * share * (ratio - 1)
        both = sparse.hstack([weights, sparse.diags_array(gain) @ weights], format="csr")
        return both, sigma * share * sd * lift - gain * kriged, sigma**2 * left * (1 + share**2 * (ratio - 1))
