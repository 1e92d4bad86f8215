"""The PC prior for BYM2's mixing parameter φ (Riebler, Sørbye, Simpson and Rue 2016)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._spline import Spline
from pyinla_lite.errors import InputError
from pyinla_lite.priors.base import Prior, probability


class PcMixing(Prior):
    """λ = −log(1 − alpha)/d(u), for θ = logit φ in R-INLA's range and normalised there.

    `square_distance` gives d(φ)² = Σⱼ φ(γⱼ − 1) − log(1 + φ(γⱼ − 1)), with γ the eigenvalues of the
    scaled field's covariance. It is costly, so log d is a spline in θ. Below the first knot, d ∝ φ.
    """

    bounds = (-12.7, 12.0)

    def __init__(self, u: float, alpha: float, square_distance: Callable[[Array], Array]) -> None:
        probability(u=u, alpha=alpha)
        knots = np.r_[-8.0:-5:1, -5:5:0.625, 5:13:1]
        squares = square_distance(special.expit(knots))
        if not (squares > 0).all():
            raise InputError("The graph has no edges, so φ changes nothing. Use model='iid'.")
        # log(d/φ) levels off to the left, which a spline can be held to.
        self._spline = Spline(knots, np.log(squares) / 2 - special.log_expit(knots))
        self.rate = -np.log1p(-alpha) / self._distance(special.logit(np.array(u)))[0]
        low, high = np.exp(-self.rate * self._distance(np.array(self.bounds))[0])
        self._log_mass = np.log(low - high)

    def _distance(self, theta: Array) -> tuple[Array, Array]:
        """d, and the slope of log d."""
        first = self._spline.knots[0]
        inside = np.maximum(theta, first)
        fade = np.exp(np.minimum(theta - first, 0.0))
        slope = self._spline(inside, derivative=True)
        distance = np.exp(self._spline(inside) + slope * (fade - 1)) * special.expit(theta)
        return distance, np.maximum(slope * fade + special.expit(-theta), 1e-12)

    def log_density(self, theta: Array) -> Array:
        distance, slope = self._distance(theta)
        return np.log(self.rate * distance * slope) - self.rate * distance - self._log_mass
