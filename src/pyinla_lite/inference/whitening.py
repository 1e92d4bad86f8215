"""The posterior in coordinates that make it nearly a standard normal: x = m(θ) + R(θ)z.

m and R are the mean and a root of the Gaussian q(x | θ) ∝ prior × sites. The density of (θ, z) is then
N(z; 0, I) w(θ, z), with the weight w = p(θ, x, y)/q(x | θ), and gives x its exact posterior whatever the sites
are, so long as they are a fixed function of θ. Good sites only make w flatter.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import FAMILY_STEP, Conditional, family_steps
from pyinla_lite.inference.ep import Sites
from pyinla_lite.inference.laplace import log_volume
from pyinla_lite.inference.newton import find_mode
from pyinla_lite.inference.walls import Walls
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.linalg.root import Root
from pyinla_lite.model.latent_model import Given, LatentModel

_NEAR = 3.0  # posterior sds of θ, within which an integration point's sites are borrowed


def family_drift(model: LatentModel, given: Given, gaussian: ConstrainedGaussian, eta: Array) -> Array:
    """dx/dθ through the likelihood, in columns. It can be steep: a Weibull intercept follows the shape."""
    forces = np.zeros((model.size, len(given.theta)))
    for j, above, below in family_steps(model, given):
        change = model.data.derivatives(eta, above)[1] - model.data.derivatives(eta, below)[1]
        forces[:, j] = model.observed.transposed(change / FAMILY_STEP)
    return gaussian.solve(forces)


class State(NamedTuple):
    """One z in a frame."""

    frame: "Frame"
    z: Array
    x: Array
    log_weight: float
    force: Array  # the slope of log w in η


class Frame:
    """The map from z to x at one θ."""

    def __init__(self, model: LatentModel, given: Given, sites: Sites) -> None:
        self.model, self.given, self.curvature = model, given, sites.curvature
        design, gaussian = model.observed, model.gaussian(given, sites.curvature)
        step = gaussian.solve(model.pull(given, sites.x)[1] + design.transposed(sites.slope))
        self.mean, self.root = sites.x + step, Root(gaussian)
        self.eta = model.predictor(self.mean)
        self.slope = sites.slope - sites.curvature * design.times(step)
        self._level = model.log_prior(given.theta) + model.pull(given, self.mean)[0]
        self._level += log_volume(given, gaussian)

    @cached_property
    def walls(self) -> Walls:
        """The bounds on nodes, in terms of z."""
        design, rows = self.model.observed, slice(len(self.model.data.obs), None)
        if not self.model.data.bounds:
            return Walls(np.empty(0), np.empty((self.root.size, 0)))
        return Walls(
            self.eta[rows], self.root.transposed(np.hstack([design.z[rows].toarray(), design.x[rows]]).T)
        )

    def at(self, z: Array) -> State:
        """The state with these coordinates."""
        deviation = self.root.times(z)
        delta = self.model.observed.times(deviation)
        value, first, *_ = self.model.data.derivatives(self.eta + delta, self.given.family)
        bent = self.curvature * delta
        force = first - self.slope + bent
        log_weight = self._level + value.sum() - delta @ (self.slope - bent / 2)
        finite = np.isfinite(log_weight + force.sum())
        return State(self, z, self.mean + deviation, log_weight if finite else -np.inf, force)

    def gradient(self, state: State) -> Array:
        """The slope of log w in z."""
        return self.root.transposed(self.model.observed.transposed(state.force))

    def coordinates(self, x: Array, rng: np.random.Generator) -> Array:
        """A draw of z given x. R has more columns than rank, so part of z is free."""
        model, z = self.model, rng.standard_normal(self.root.size)
        gap = x - self.mean - self.root.times(z)
        pushed = model.pull(self.given, self.mean)[1] - model.pull(self.given, self.mean + gap)[1]
        pushed += model.observed.transposed(self.curvature * model.observed.times(gap))
        return z + self.root.transposed(pushed)


class Whitening:
    """Frames whose sites come from the nearest integration point, or from the latent mode if none is near."""

    def __init__(self, model: LatentModel, points: list[Conditional], covariance: Array) -> None:
        self.model, self._points = model, points
        self._metric = np.linalg.inv(np.linalg.cholesky(covariance))
        self._places = np.array([point.theta for point in points]) @ self._metric.T
        self._family_moves = bool((model.free < model.n_family).any())
        self._terms: dict[int, tuple[Array, ...]] = {}

    def _borrowed(self, k: int, given: Given) -> Sites:
        """Point k's sites, changed as the likelihood's own derivatives change with the family's θ."""
        model, point = self.model, self._points[k]
        if not self._family_moves:
            return Sites(point.latent.mean, point.curvature, point.slope)
        if k not in self._terms:
            there, eta = model.given(point.theta), point.predictor.mean
            drift = family_drift(model, there, model.gaussian(there, point.curvature), eta)
            self._terms[k] = drift, *model.data.derivatives(eta, there.family)[1:3]
        drift, old_first, old_second = self._terms[k]
        x = point.latent.mean + drift @ (given.theta - point.theta)
        eta = model.predictor(x)
        first, second = model.data.derivatives(eta, given.family)[1:3]
        ratio = second / old_second
        ratio = np.where((ratio > 0.02) & (ratio < 50), ratio, 1.0)
        excess = point.slope - old_first - (point.curvature + old_second) * (eta - point.predictor.mean)
        return Sites(x, point.curvature * ratio, first + excess * ratio)

    def frame(self, theta: Array) -> Frame | None:
        """None where θ has no prior mass, or is so extreme that the arithmetic breaks down."""
        model = self.model
        if not np.isfinite(model.log_prior(theta)):
            return None
        distances = ((self._places - self._metric @ theta) ** 2).sum(axis=1)
        k = int(np.argmin(distances))
        with suppress(FitError, np.linalg.LinAlgError):
            given = model.given(theta)
            if distances[k] < _NEAR**2 + len(theta):
                with suppress(FitError, np.linalg.LinAlgError):
                    return Frame(model, given, self._borrowed(k, given))
            if model.data.bounds:  # which the mode knows nothing of
                return Frame(model, given, self._borrowed(k, given))
            mode = find_mode(model, given, self._points[k].latent.mean, 0.5)
            return Frame(model, given, Sites(mode.x, mode.curvature, mode.slope))
        return None
