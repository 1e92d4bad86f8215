"""The mode of the latent field at one θ, by Newton's method with a line search under the constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FitError
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.linalg.cholesky import NotPositiveDefinite
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.model.latent_model import Given, LatentModel

_MAX_STEPS = 200
_COSTLY = 20.0  # milliseconds for a factorisation, above which an old one is worth using again


class Mode(NamedTuple):
    """The mode x, and the Gaussian approximation that was made one last, small step `change` short of it."""

    x: Array
    eta: Array
    change: Array  # in η
    log_joint: float  # log p(y | x, θ) − ½ (x − μ)ᵀQ(x − μ)
    gaussian: ConstrainedGaussian
    curvature: Array
    slope: Array
    third: Array
    steps: int
    clipped: bool


class _State(NamedTuple):
    x: Array
    eta: Array
    value: float
    gradient: Array
    terms: Derivatives


def _definite(model: LatentModel, given: Given, curvature: Array) -> tuple[ConstrainedGaussian, Array, bool]:
    """The Gaussian with this curvature or, if that is not definite, with its negative entries turned over."""
    try:
        return model.gaussian(given, curvature), curvature, False
    except NotPositiveDefinite:
        curvature = np.maximum(np.abs(curvature), 1e-8 * np.abs(curvature).max() or 1e-8)
        return model.gaussian(given, curvature), curvature, True


def first_guess(model: LatentModel, given: Given) -> Array:
    """One weighted least-squares fit to each row's own best η, as a generalised linear model starts."""
    x, eta = model.feasible(), model.data.initial_predictor()
    _, first, second, _ = model.data.derivatives(eta, given.family)
    gaussian, curvature, _ = _definite(model, given, np.abs(second))
    # Where a row has hardly any curvature, its own Newton step would be far too long.
    reach = curvature * 2 / max(model.data.likelihood.sharpness(given.family), 1e-100)
    force = np.clip(first, -reach, reach) + curvature * (eta - model.predictor(x))
    return x + gaussian.solve(model.pull(given, x)[1] + model.observed.transposed(force))


def find_mode(
    model: LatentModel,
    given: Given,
    start: Array | None,
    tolerance: float,
    derivatives: Callable[[Array, Array], Derivatives] | None = None,
) -> Mode:
    """Climb from `start` until the squared length of the Newton step, in sds, is below `tolerance`."""
    differentiate, likelihood = derivatives or model.data.derivatives, model.data.likelihood
    sharpness = likelihood.sharpness(given.family)

    def visit(x: Array, eta: Array) -> _State:
        terms, (value, gradient) = differentiate(eta, given.family), model.pull(given, x)
        gradient += model.observed.transposed(terms[1])
        value += terms[0].sum()
        return _State(x, eta, value if np.isfinite(value + gradient.sum()) else -np.inf, gradient, terms)

    def advance(state: _State, step: Array, change: Array, gain: float) -> _State | None:
        length = min(1.0, max(8.0, np.ptp(state.eta)) / max(sharpness * np.abs(change).max(), 1e-300))
        for _ in range(40):
            trial = visit(state.x + length * step, state.eta + length * change)
            if trial.value >= state.value + 1e-4 * length * gain - 1e-13 * abs(state.value):
                break
            length /= 2
        else:
            return None
        # Down the wall of an exponential, Newton's steps are far too short.
        while length >= 1 and gain > 1 and trial.gradient @ step > 0.3 * gain / length**2 and length < 64:
            length *= 2
            further = visit(state.x + length * step, state.eta + length * change)
            if further.value <= trial.value:
                break
            trial = further
        return trial

    def starts() -> _State:
        for make in (lambda: start, lambda: first_guess(model, given), model.feasible):
            x = make()
            if x is not None and np.isfinite((state := visit(x, model.predictor(x))).value):
                return state
        raise FitError(
            "The likelihood is not finite at any starting point. Check the offset and the covariates' scales."
        )

    state = starts()
    for count in range(1, _MAX_STEPS + 1):
        gaussian, curvature, clipped = _definite(model, given, -state.terms[2])
        step = gaussian.solve(state.gradient)
        change, gain = model.observed.times(step), float(state.gradient @ step)
        distance = sharpness * np.abs(change).max()
        done = gain < 1e3 if likelihood.quadratic else gain < tolerance and distance**2 < tolerance / 20
        moved = None if done else advance(state, step, change, gain)
        if moved is None or (gain < 1e-3 and moved.value <= state.value):  # nothing is left but rounding
            if not done and not gain < 0.1:
                break
            slope, value = state.terms[1] - curvature * change, state.value + gain / 2
            return Mode(
                state.x + step,
                state.eta + change,
                change,
                value,
                gaussian,
                curvature,
                slope,
                state.terms[3],
                count,
                clipped,
            )
        state = moved
        for _ in range(4 if model.work > _COSTLY else 0):
            step = gaussian.solve(state.gradient)
            last, gain = gain, float(state.gradient @ step)
            if not tolerance / 10 < gain < last / 4:
                break
            state = advance(state, step, model.observed.times(step), gain) or state
        del gaussian  # a large model has room for one factor at a time
    raise FitError("Newton's method did not find the mode of the latent field.")
