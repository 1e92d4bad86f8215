"""The Laplace approximation of p(y | θ), and its exact gradient."""

from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite.inference.conditional import FAMILY_STEP, family_steps, prior_slopes
from pyinla_lite.inference.newton import find_mode
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.model.latent_model import Given, LatentModel


def log_volume(given: Given, gaussian: ConstrainedGaussian) -> float:
    """The prior's normaliser times the Gaussian integral, in logs."""
    return given.log_normaliser + (gaussian.dimension * LOG_2PI - gaussian.log_determinant) / 2


class Sensitivity(NamedTuple):
    """Derivatives in θ."""

    gradient: Array  # of the log evidence
    information: Array  # a guess at the diagonal of minus its Hessian
    drift: Array  # dx/dθ, in columns


class Laplace:
    """log p(y | θ) ≈ log p(y | x, θ) + log p(x | θ) − log q(x | θ, y), at the mode x of the Gaussian q."""

    def __init__(self, model: LatentModel, theta: Array, start: Array | None, tolerance: float) -> None:
        self.model, self.given = model, model.given(theta)
        self.mode = mode = find_mode(model, self.given, start, tolerance)
        self.covariances = model.observed.covariances(mode.gaussian)
        # The slope of −½ log det in η. It also carries the determinant over Newton's last step.
        self.tilt = self.covariances.variance * mode.third / 2
        self.log_evidence = mode.log_joint + log_volume(self.given, mode.gaussian) + self.tilt @ mode.change

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The gradient costs one selected inverse, and one solve for each hyperparameter."""
        model, mode = self.model, self.mode
        gradient, forces = prior_slopes(model, self.given, mode.gaussian, mode.x)
        information = np.abs(mode.x @ forces) / 2
        for j, above, below in family_steps(model, self.given):
            pairs = zip(
                *(model.data.derivatives(mode.eta, theta)[:3] for theta in (above, below)), strict=True
            )
            score, first, second = ((high - low) / FAMILY_STEP for high, low in pairs)
            score += self.covariances.variance * second / 2
            gradient[j], forces[:, j] = score.sum(), model.observed.transposed(first)
            information[j] = min(score @ score, max(len(score) / 2, abs(gradient[j])))
        drift = mode.gaussian.solve(forces)
        # For a log precision this is the average information of Gilmour, Thompson and Cullis (1995).
        scales = np.array([hyper.units != 0 for hyper in model.hypers], bool) & (model.free >= model.n_family)
        information -= np.where(scales, (forces * drift).sum(axis=0) / 2, 0.0)
        return Sensitivity(
            gradient + model.observed.transposed(self.tilt) @ drift, np.abs(information), drift
        )
