"""AIC of the rank likelihood, at its maximum over coefficients and hyperparameters with frailties integrated out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import ConvergenceWarning, FitError, InputError, warn
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.laplace import Laplace
from pyinla_lite.inference.run import Approximation
from pyinla_lite.inference.strategies import STRATEGIES
from pyinla_lite.model.build import Model
from pyinla_lite.model.design import Design
from pyinla_lite.model.latent_model import LatentModel

_REACH = 10.0  # how far θ may go from its posterior mode: a variance's maximum is often at 0


@dataclass(frozen=True)
class Aic:
    """aic = −2 log_likelihood + 2 parameters. `estimates` has the maximising coefficients and hyperparameters."""

    aic: float
    log_likelihood: float
    parameters: int
    estimates: pd.Series


class _Likelihood:
    """log p(y | β, θ), from the model with Xβ as an offset."""

    def __init__(self, full: LatentModel, start: Array) -> None:
        rows, none = full.observed, np.empty(0)
        self._x, self._offset, self._start = rows.x, rows.offset, start
        self._near: Conditional | Array = start
        nothing = Design(sparse.csr_array((0, full.n_field)), np.empty((0, 0)), none)
        seen = Design(rows.z, rows.x[:, :0], rows.offset)
        self.model = LatentModel(full.blocks, none, none, seen, nothing, full.data, ())
        self.model.follow_up, self._by_laplace = full.follow_up, len(full.blocks) == 1

    def __call__(self, beta: Array, theta: Array) -> tuple[float, Array]:
        model, rows = self.model, self.model.observed
        rows.offset = self._offset + self._x @ beta
        if self._by_laplace:
            fit = Laplace(model, theta, self._start, 1e-9)
            self._start, value, in_theta = fit.mode.x, fit.log_evidence, fit.sensitivity.gradient
            answer = rows.times(fit.mode.gaussian.solve(rows.transposed(fit.tilt)))
            slope = fit.mode.slope + fit.tilt - fit.mode.curvature * answer
        else:
            self._near = point = STRATEGIES["ep"](model, theta, self._near, True)
            value, in_theta, slope = point.log_evidence, np.asarray(point.gradient), point.slope
        return value + model.constant, np.r_[self._x.T @ slope, in_theta]


def maximise(model: Model, posterior: Approximation) -> Aic:
    """Climb from the posterior's centre, in its units. The priors of β and θ play no part."""
    from scipy.optimize import minimize

    if model.follow_up is None or not model.follow_up.by_rank:
        raise InputError(
            "AIC is defined here for coxph with control_hazard={'model': 'partial'}. For other models use DIC, "
            "WAIC or CPO."
        )
    latent, best = model.latent, posterior.heaviest.latent
    n, p = latent.n_field, len(latent.fixed_mean)
    likelihood = _Likelihood(latent, best.mean[:n])
    centre = np.r_[best.mean[n:], posterior.mode]
    scale = np.r_[np.sqrt(best.variance[n:]), posterior.hessian.diagonal() ** -0.5]
    limits = np.clip(posterior.mode + np.array([[-_REACH], [_REACH]]), *latent.bounds)
    bounds = [(None, None)] * p + list(((limits - posterior.mode) / scale[p:]).T)

    def cost(z: Array) -> tuple[float, Array]:
        try:
            value, gradient = likelihood(*np.split(centre + scale * z, [p]))
        except FitError:
            return 1e10, np.zeros(len(z))
        return -value, -gradient * scale

    z = np.zeros(len(centre))
    if len(z):
        z = minimize(
            cost, z, jac=True, method="L-BFGS-B", bounds=bounds, options={"gtol": 1e-4, "ftol": 1e-12}
        ).x
    beta, theta = np.split(centre + scale * z, [p])
    value, gradient = likelihood(beta, theta)
    inside = np.r_[np.ones(p, bool), (theta > limits[0] + 1e-6) & (theta < limits[1] - 1e-6)]
    if np.abs(gradient * scale)[inside].max(initial=0.0) > 0.1:
        warn(
            "The search for the likelihood's maximum stopped short, so AIC is too large.", ConvergenceWarning
        )
    natural = [float(hyper.natural(t)) for hyper, t in zip(latent.hypers, theta, strict=True)]
    names = [*model.fixed.names, *(hyper.name for hyper in latent.hypers)]
    return Aic(
        float(2 * len(z) - 2 * value), float(value), len(z), pd.Series([*beta, *natural], names, float)
    )
