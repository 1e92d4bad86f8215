"""The strategies: ways to approximate the latent field's marginals at one θ."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._quadrature import normal_rule
from pyinla_lite._registry import Registry
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.ep import Effort, Sites, propagate
from pyinla_lite.inference.laplace import Laplace
from pyinla_lite.inference.newton import find_mode
from pyinla_lite.inference.skewness import DENSE_LIMIT, marginals
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.model.data import Run
from pyinla_lite.model.latent_model import Given, LatentModel

Strategy: TypeAlias = Callable[[LatentModel, Array, Conditional | Array | None, bool], Conditional]
"""(model, θ, a nearby result or just an x to start from, whether the gradient is wanted)."""

STRATEGIES: Registry[Strategy] = Registry("strategy", "pyinla_lite.inference")

_ALL_CORRELATIONS = 10_000_000


def laplace_from(
    model: LatentModel, theta: Array, start: Conditional | Array | None, tolerance: float = 1e-7
) -> Laplace:
    """The Laplace approximation that a strategy builds on."""
    return Laplace(model, theta, start.latent.mean if isinstance(start, Conditional) else start, tolerance)


def corrected(
    fit: Laplace, gradient: bool, force: Array | None = None, third: Array | None = None
) -> Conditional:
    """The Gaussian at the mode, with `force` added to the sites' slopes and the rows' `third` cumulants."""
    model, mode = fit.model, fit.mode
    x, eta, slope = mode.x, mode.eta, mode.slope
    if force is not None:
        step = mode.gaussian.solve(model.observed.transposed(force))
        change = model.observed.times(step)
        x, eta, slope = x + step, eta + change, slope + force - mode.curvature * change
    found = marginals(model, mode.gaussian, fit.covariances, x, eta, third, dense_limit=_ALL_CORRELATIONS)
    result = Conditional(fit.given.theta, fit.log_evidence, *found[:3], mode.curvature, slope, mode.steps)
    result.own_skewness = third
    result.gradient = fit.sensitivity.gradient if gradient else None
    if mode.clipped:
        result.repair = "The curvature at the latent mode was not positive, and was made so."
    return result


@STRATEGIES.register("gaussian")
def gaussian(
    model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """The Gaussian at the mode."""
    return corrected(laplace_from(model, theta, start), gradient)


@STRATEGIES.register("simplified.laplace")
def simplified(
    model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """The third-order expansion of Rue, Martino and Chopin (2009).

    Their γ₃ is the skewness Σᵢ d₃ᵢ σᵢ³ ρᵢ³, and the mean γ₁ + γ₃/2 of their density is ½ Σᵢ d₃ᵢ σᵢ³ ρᵢ.
    """
    fit = laplace_from(model, theta, start)
    return corrected(fit, gradient, fit.tilt, fit.mode.third * fit.covariances.variance**1.5)


@STRATEGIES.register("vb")
def variational(
    model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """The mean that maximises E[log p(y, x | θ)] with the variances held (van Niekerk and Rue 2024).

    Every node is corrected, where R-INLA corrects a subset.
    """
    fit = laplace_from(model, theta, start)
    mode, variance = fit.mode, fit.covariances.variance

    def smoothed(eta: Array, family: Array) -> Derivatives:
        def average(run: Run) -> tuple[Array, ...]:
            z, weights = normal_rule(run.likelihood.sharpness(family) ** 2 * variance[run.rows].max())
            nodes = eta[run.rows] + z[:, None] * np.sqrt(variance[run.rows])
            return tuple(weights @ values for values in run.derivatives(nodes, family))

        return model.data.by_run(average)

    with suppress(FitError):
        best = find_mode(model, fit.given, mode.x, 1e-4, smoothed)
        if ((best.eta - mode.eta) ** 2 < 25 * variance).all():
            return corrected(fit, gradient, best.slope - mode.slope + mode.curvature * (best.eta - mode.eta))
    result = corrected(fit, gradient)
    result.repair = "The variational correction ran away, so the means are those of the plain Gaussian."
    return result


def _carried(model: LatentModel, given: Given, near: Conditional) -> Sites:
    """A neighbour's sites, moved by the change that the family's θ makes to each row's derivatives."""
    before, curvature, slope = model.complete(near.theta)[: model.n_family], near.curvature, near.slope
    if (before != given.family).any() and not model.data.bounds:
        old, new = (model.data.derivatives(near.predictor.mean, t) for t in (before, given.family))
        curvature, slope = curvature + old[2] - new[2], slope + new[1] - old[1]
    return Sites(near.latent.mean, curvature, slope)


def _expectation_propagation(
    effort: Effort, model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """Sweep from a neighbour's sites if they serve, and otherwise from the Laplace fit."""
    if model.data.likelihood.quadratic:
        return gaussian(model, theta, start, gradient)
    if isinstance(start, Conditional):
        with suppress(FitError):
            given = model.given(theta)
            return propagate(model, given, _carried(model, given, start), effort, gradient, patient=False)
    fit = laplace_from(model, theta, start, 1e-3)
    given, sites, variance = (
        fit.given,
        Sites(fit.mode.x, fit.mode.curvature, fit.mode.slope),
        fit.covariances.variance,
    )
    # The first sweep's change of slope is known to leading order, where the variances are small.
    nudged = sites._replace(slope=sites.slope + fit.tilt / (1 + variance / 4))
    del fit
    for attempt in (nudged, sites._replace(curvature=np.abs(sites.curvature))):
        with suppress(FitError):
            return propagate(model, given, attempt, effort, gradient, patient=True)
    result = variational(model, theta, sites.x, gradient)
    result.repair = "Expectation propagation did not converge, so the Laplace approximation stands in."
    return result


STRATEGIES.register("ep")(partial(_expectation_propagation, Effort(1e-4, _ALL_CORRELATIONS)))
# Where the first sweep finds little to correct, it is the only one.
STRATEGIES.register("auto")(partial(_expectation_propagation, Effort(0.02, DENSE_LIMIT)))
