"""The modes of the hyperparameters' posterior, by quasi-Newton steps on the exact Laplace gradient."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import FitError
from pyinla_lite.inference.bounded import bounded
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.laplace import Laplace
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.model.latent_model import LatentModel

_MAX_ITERATIONS = 200
_LEAST_CURVATURE = 0.05
_NEGLIGIBLE = 9.0  # a mode this far below the best in log mass is left out
THREADED_WORK = 3.0  # milliseconds; below this the interpreter lock eats the gain


class Visit(NamedTuple):
    """The log posterior at one θ."""

    theta: Array
    value: float
    gradient: Array
    information: Array
    x: Array
    drift: Array
    point: Conditional | None = None  # if it was found by expectation propagation


class Peak(NamedTuple):
    """A mode, with minus the Hessian there and the latent mode `x`."""

    theta: Array
    value: float
    hessian: Array
    x: Array
    distance: float  # of the Newton step that remains, in sds

    @property
    def log_mass(self) -> float:
        return self.value - np.linalg.slogdet(self.hessian)[1] / 2


def smooth_prior(model: LatentModel, theta: Array) -> tuple[float, Array, Array]:
    """log π(θ) with its kinks rounded, its gradient, and the diagonal of minus its Hessian."""
    around = np.array([-1e-4, 0.0, 1e-4])
    below, at, above = np.array(
        [h.prior.smoothed(t + around) for h, t in zip(model.hypers, theta, strict=True)]
    ).T
    return float(at.sum()), (above - below) / 2e-4, (2 * at - above - below) / 1e-8


def definite(hessian: Array) -> Array:
    """A symmetric matrix with its eigenvalues raised, where need be, to a small positive floor."""
    roots, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return (axes * np.maximum(roots, _LEAST_CURVATURE)) @ axes.T


class _Search:
    def __init__(self, model: LatentModel, progress: Progress, record: Convergence, tolerance: float) -> None:
        self.model, self.progress, self.record, self.tolerance = model, progress, record, tolerance
        self.failure = ""

    def visit(self, theta: Array, near: Visit | None) -> Visit | None:
        if self.model.data.bounds:
            return self.visit_bounded(theta, near)
        start = None
        if near is not None:
            move = theta - near.theta
            start = near.x + near.drift @ (move / np.hypot(1.0, np.abs(move).max() / 1.5))
        try:
            # A tight first fit makes all that follows independent of how Newton's method was started.
            tight = near is None and self.model.work < 20
            fit = Laplace(self.model, theta, start, 1e-10 if tight else self.tolerance / 4)
        except FitError as error:
            self.failure = str(error)
            return None
        gradient, information, drift = fit.sensitivity
        value, slope, bend = smooth_prior(self.model, theta)
        self.progress.tick(fit.mode.steps)
        value, gradient = value + fit.log_evidence, gradient + slope
        if not np.isfinite(value + gradient.sum()):
            self.failure = "The log posterior is not finite."
            return None
        return Visit(
            theta, value, gradient, np.maximum(information + np.maximum(bend, 0), 0.3), fit.mode.x, drift
        )

    def visit_bounded(self, theta: Array, near: Visit | None) -> Visit | None:
        """Bounds have no Laplace approximation, so the value and the gradient are EP's."""
        try:
            point = bounded(self.model, theta, near and near.point, True)
        except FitError as error:
            self.failure = str(error)
            return None
        self.progress.tick(point.steps)
        value, slope, bend = smooth_prior(self.model, theta)
        gradient, x = point.gradient + slope, point.latent.mean
        information = np.abs(gradient) + np.maximum(bend, 1.0)
        return Visit(theta, value + point.log_evidence, gradient, information, x, np.empty(0), point)

    def newton_step(self, at: Visit, hessian: Array) -> Array:
        low, high = self.model.bounds
        free = ~(((at.theta <= low) & (at.gradient < 0)) | ((at.theta >= high) & (at.gradient > 0)))
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(hessian[np.ix_(free, free)], at.gradient[free])
        return step

    def ascend(self, at: Visit, hessian: Array, known: list[Peak]) -> tuple[Visit, Array] | None:
        """BFGS in a trust region. None if it is heading for a mode that is known."""
        radius = 2.0
        for _ in range(_MAX_ITERATIONS):
            if any((at.theta - p.theta) @ p.hessian @ (at.theta - p.theta) < 2 for p in known):
                return None
            step = self.newton_step(at, hessian)
            if step @ at.gradient < self.tolerance or radius < 1e-5:
                break
            cut = np.abs(step).max() > radius
            if cut:  # bend towards the gradient, so that one loose direction does not stall the others
                step = self.newton_step(at, hessian + np.diag(np.abs(at.gradient) / radius / 2))
                step *= min(1.0, radius / np.abs(step).max())
            step = np.clip(at.theta + step, *self.model.bounds) - at.theta
            self.record.iterations += 1
            trial = self.visit(at.theta + step, at)
            if trial is not None and step.any():
                hessian = _updated(hessian, step, at.gradient - trial.gradient)
            if trial is None or trial.value <= at.value - self.tolerance / 10:
                radius = np.abs(step).max() / 3
                continue
            if trial.value - at.value > 10 * len(step):  # still far off, where old curvature misleads
                hessian = np.diag(
                    np.sqrt(trial.information * np.minimum(hessian.diagonal(), trial.information))
                )
            at, radius = trial, min(1.5 * radius, 4.0) if cut else radius
        return at, hessian

    def curvature(self, at: Visit, guess: Array) -> Array:
        """Minus the Hessian, from differences of gradients about a third of an sd apart."""
        sizes = np.minimum(0.3 / np.sqrt(guess.diagonal()), 0.2)
        sizes *= np.where(at.theta + sizes > self.model.bounds[1], -1, 1)
        steps = list(np.diag(sizes))
        near = thread_map(
            lambda step: self.visit(at.theta + step, at), steps, self.model.work > THREADED_WORK
        )
        rows = [guess[j] if v is None else (at.gradient - v.gradient) / sizes[j] for j, v in enumerate(near)]
        return definite(np.array(rows))

    def climb(self, at: Visit, known: list[Peak]) -> tuple[Peak, Visit] | None:
        hessian = np.diag(at.information)
        for _ in range(4):
            reached = self.ascend(at, hessian, known)
            if reached is None:
                return None
            at, hessian = reached[0], self.curvature(*reached)
            remaining = float(self.newton_step(at, hessian) @ at.gradient)
            if remaining < 10 * self.tolerance:
                break
        return Peak(at.theta, at.value, hessian, at.x, np.sqrt(max(remaining, 0.0))), at


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep it definite."""
    image = hessian @ step
    expected, seen = step @ image, step @ change
    if seen < 0.1 * expected:
        share = 0.9 * expected / (expected - seen)
        change = share * change + (1 - share) * image
    return hessian - np.outer(image, image) / expected + np.outer(change, change) / (step @ change)


def _starts(model: LatentModel) -> tuple[Array, Array]:
    """Where the search starts, and where it would without the user's initial values."""
    scale = np.log(model.data.likelihood.spread(model.data.obs))
    usual = np.array(
        [
            (4.0 if h.initial_given else h.initial) + h.units * scale
            if h.units
            else 0.0
            if h.initial_given
            else h.initial
            for h in model.hypers
        ]
    )
    chosen = np.where([h.initial_given for h in model.hypers], [h.initial for h in model.hypers], usual)
    return np.clip(chosen, *model.bounds), np.clip(usual, *model.bounds)


def _probes(model: LatentModel, peak: Peak, usual: Array) -> list[Array]:
    """Places where a second mode may hide.

    As a precision grows its term vanishes and the likelihood levels off, so a prior that peaks out there adds
    a mode. If that is the mode in hand, the data's own may lie at smaller precisions.
    """
    probes, sds = [], np.sqrt(np.linalg.inv(peak.hessian).diagonal())
    for j, hyper in enumerate(model.hypers):
        if not hyper.units or sds[j] < 0.12:  # a term that the data pin down so well cannot vanish
            continue
        table = np.linspace(max(hyper.prior.bounds[0], -20), min(hyper.prior.bounds[1], 20), 81)
        top = int(np.nanargmax(hyper.prior.log_density(table)))
        places = [table[top]] if table[top] > peak.theta[j] + 2 * sds[j] and top < 80 else []
        if sds[j] > 0.7 and table[top] < peak.theta[j] + 2:
            places += [t for t in usual[j] + np.array([0.0, -3.0, -6.0]) if t < peak.theta[j] - 3 * sds[j]]
        probes += [np.clip(np.where(np.arange(len(sds)) == j, t, peak.theta), *model.bounds) for t in places]
    return probes


def _swaps(model: LatentModel, peak: Peak) -> list[Array]:
    """Two terms may explain the same variation, as overdispersion and an iid effect do. Where one of them has
    all but vanished, the other mode has their precisions the other way round."""
    sds, theta, probes = np.sqrt(np.linalg.inv(peak.hessian).diagonal()), peak.theta, []
    rivals = [
        j
        for j, hyper in enumerate(model.hypers)
        if hyper.units or (model.free[j] < model.n_family and hyper.natural is np.exp)
    ]
    for idle, busy in permutations(rivals, 2):
        if sds[idle] > 0.6 and theta[idle] > theta[busy] + 1 and (sds[busy] > 0.12 or model.work < 20):
            probes.append(theta.copy())
            probes[-1][[idle, busy]] = theta[[busy, idle]]
    return [np.clip(probe, *model.bounds) for probe in probes]


def find_peaks(model: LatentModel, progress: Progress, record: Convergence, tolerance: float) -> list[Peak]:
    """The modes that carry mass, the heaviest first. `tolerance` is a squared distance in sds."""
    search, (chosen, usual) = _Search(model, progress, record, tolerance), _starts(model)
    first = search.visit(chosen, None)
    for fallback in (usual, usual / 2, 0 * usual):
        if first is None and (first := search.visit(np.clip(fallback, *model.bounds), None)):
            record._add_repair("The initial hyperparameters gave no fit, so the search started elsewhere.")
    found = first and search.climb(first, [])
    if not found:
        raise FitError(f"No starting value of the hyperparameters gave a fit. {search.failure}")
    peaks, queue = [found[0]], [found]
    while queue and len(peaks) < 6:
        peak, top = queue.pop()
        for theta in _probes(model, peak, usual) + _swaps(model, peak):
            probe = search.visit(theta, top)
            if probe is None:
                continue
            moved = theta != peak.theta
            hope = (
                probe.value
                + (np.abs(probe.gradient) * np.minimum(np.abs(probe.gradient) / probe.information, 3)).sum()
            )
            rising = probe.gradient @ (theta - peak.theta) > 0 or probe.value > peak.value
            level = moved.sum() > 1 or np.abs(probe.gradient[moved]).sum() < 2
            if (rising or level) and hope > max(p.value for p in peaks) - _NEGLIGIBLE:
                other = search.climb(probe, peaks)
                if other and other[0].distance < 0.5:
                    peaks.append(other[0])
                    queue.append(other)
    peaks.sort(key=lambda p: -p.log_mass)
    return [p for p in peaks if p.log_mass > peaks[0].log_mass - _NEGLIGIBLE]
