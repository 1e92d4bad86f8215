"""Integration over θ with few points: walks along the ridges, then a central composite design.

For each hyperparameter a walk follows the ridge on which the others are at their best, out to where the mass
ends. That gives its marginal, long tails included. The design is then laid out in normal scores and mapped
through those marginals, and each point is reweighted by the true posterior.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.explorer import REACH, Density, Explorer, Integral, tabulate
from pyinla_lite.inference.mode import Peak, definite, smooth_prior

# By the dimension of θ: the milliseconds a point may cost for the walks to be made with care.
_CHEAP_WORK = {1: 3.0, 2: 1.5, 3: 3.0}


class _Stop(NamedTuple):
    theta: Array  # on the ridge
    log_marginal: float
    point: Conditional | None  # kept only where it will serve as an integration point


def composite_design(d: int) -> tuple[Array, Array]:
    """The centre, the axes and a resolution-V fraction of the corners, weighted for a standard normal."""
    columns: list[int] = []
    while len(columns) < d:  # Walsh functions of which no four multiply to a constant
        taken = {int(np.bitwise_xor.reduce(c)) for size in (1, 2, 3) for c in combinations(columns, size)}
        columns.append(next(k for k in range(1, len(taken) + 2) if k not in taken))
    runs = np.arange(1 << columns[-1].bit_length())
    corners = (1.0 - 2 * (np.bitwise_count(runs[:, None] & np.array(columns)) % 2)) / np.sqrt(d)
    outer = np.concatenate([np.eye(d), -np.eye(d), corners]) * np.sqrt(d + 2)
    return np.concatenate([np.zeros((1, d)), outer]), np.r_[2.0, np.full(len(outer), d / len(outer))] / (
        d + 2
    )


class _Ridges:
    def __init__(self, explorer: Explorer, peak: Peak, alone: bool) -> None:
        self.explorer, self.model, self.hessian, self.alone = explorer, explorer.model, peak.hessian, alone
        self.covariance, self.d = np.linalg.inv(peak.hessian), len(peak.theta)
        self.cheap = self.model.work < _CHEAP_WORK.get(self.d, 50 / self.d**2)
        centre = explorer.at(peak.theta, peak.x, True)
        if centre is None:
            raise FitError("The approximation broke down at the mode of the hyperparameters.")
        # The strategy's own evidence may peak a little away from the Laplace approximation's.
        for _ in range(6):
            step = self.covariance @ self.gradient(centre)
            if step @ self.hessian @ step < 0.1:
                break
            moved = explorer.at(self.inside(centre.theta + step / max(1.0, np.abs(step).max())), centre, True)
            if moved is None or explorer.log_posterior(moved) <= explorer.log_posterior(centre):
                break
            centre = moved
        self.centre = centre

    def inside(self, theta: Array) -> Array:
        return np.clip(theta, *self.model.bounds)

    def gradient(self, point: Conditional) -> Array:
        return point.gradient + smooth_prior(self.model, point.theta)[1]

    def settle(self, j: int, point: Conditional, bend: Array) -> tuple[_Stop, Conditional, Array]:
        """Integrate the other hyperparameters out by Laplace's method, moving to their best if it is far."""
        explorer, rest = self.explorer, np.arange(self.d) != j
        if self.d == 1:
            return _Stop(point.theta, explorer.log_posterior(point), point), point, bend
        shift, gain = np.zeros(self.d), 0.0
        for _ in range(5):
            gradient = self.gradient(point)[rest]
            if self.cheap and point is not self.centre:
                bend = self.remeasured(point, rest, bend)
            shift[rest] = np.linalg.solve(bend, gradient)
            shift = self.inside(point.theta + shift / max(1.0, np.abs(shift).max() / 2)) - point.theta
            gain = gradient @ shift[rest] - shift[rest] @ bend @ shift[rest] / 2
            if gain < 0.2:
                break
            trials = (explorer.at(point.theta + shift * share, point, True) for share in (1.0, 0.3))
            better = next(
                (t for t in trials if explorer.log_posterior(t) > explorer.log_posterior(point)), None
            )
            shift, gain = 0 * shift, 0.0
            if better is None:
                break
            point = better
        value = explorer.log_posterior(point) + gain - np.linalg.slogdet(bend)[1] / 2
        return _Stop(point.theta + shift, value, None), point, bend

    def remeasured(self, point: Conditional, rest: Array, bend: Array) -> Array:
        """Minus the Hessian in the other hyperparameters, over a span of about one sd."""
        rows, sizes = bend.copy(), np.minimum(bend.diagonal() ** -0.5, 1.5) / 2
        for row, k in enumerate(np.flatnonzero(rest)):
            ends = [self.inside(point.theta + sign * sizes[row] * np.eye(self.d)[k]) for sign in (-1, 1)]
            low, high = (self.explorer.at(theta, point, True) for theta in ends)
            if low and high:
                rows[row] = (self.gradient(low) - self.gradient(high))[rest] / (ends[1][k] - ends[0][k])
        return definite(rows)

    def start(self, j: int) -> tuple[_Stop, Array]:
        rest = np.arange(self.d) != j
        bend = self.hessian[np.ix_(rest, rest)]
        if self.cheap and self.d > 1:
            bend = self.remeasured(self.centre, rest, bend)
        stop, _, bend = self.settle(j, self.centre, bend)
        return stop, bend

    def walk(self, j: int, sign: int, last: _Stop, bend: Array) -> list[_Stop]:
        """Step along θⱼ in one direction. Steps shorten where the density falls fast, and grow in a tail."""
        sd, point, top = np.sqrt(self.covariance[j, j]), self.centre, last.log_marginal
        length, depth = (min(1.2 * sd, 1.5), 6.0) if self.cheap else (min(1.7 * sd, 2.0), 4.5)
        heading, stops, retries = self.covariance[j] / sd**2, list[_Stop](), 0
        while last.log_marginal > top - depth:
            theta = self.inside(last.theta + sign * length * heading)
            if theta[j] == last.theta[j]:
                break
            trial = self.explorer.at(theta, point, self.d > 1)
            stop, reached, new_bend = self.settle(j, trial, bend) if trial else (None, point, bend)
            fall = np.inf if stop is None else last.log_marginal - stop.log_marginal
            if fall > (9 if stops else 4) and retries < 5:
                length, retries = length / 2, retries + 1
                continue
            if stop is None or abs(theta[j] - self.centre.theta[j]) > max(REACH, 10 * sd):
                self.explorer.cut_short(j, stop is None)
                break
            if fall < 0 and stops and not self.alone:  # the far side of a valley belongs to another mode
                break
            heading = (stop.theta - last.theta) / (stop.theta[j] - last.theta[j])
            length = min(length * 1.4, max(length, 2.5)) if fall < 0.8 and stops else length
            last, point, bend, top = stop, reached, new_bend, max(top, stop.log_marginal)
            stops.append(stop)
        return stops

    def walks(self) -> list[list[_Stop]]:
        starts = thread_map(self.start, range(self.d), self.explorer.threaded)
        jobs = [(j, sign, *starts[j]) for j in range(self.d) for sign in (-1, 1)]
        halves = thread_map(lambda job: self.walk(*job), jobs, self.explorer.threaded)
        return [[*halves[2 * j][::-1], starts[j][0], *halves[2 * j + 1]] for j in range(self.d)]


def _from_scores(marginal: Density, scores: Array) -> tuple[Array, Array]:
    """The values with these normal scores, and log dθ/d(score) there."""
    x, pdf = marginal
    cdf = np.r_[0.0, np.cumsum(np.diff(x) * (pdf[1:] + pdf[:-1]) / 2)]
    theta = np.interp(special.ndtr(scores), cdf, x)
    return theta, -(scores**2 + LOG_2PI) / 2 - np.log(np.interp(theta, x, pdf))


def integrate_by_design(
    explorer: Explorer, peak: Peak, alone: bool, only_mode: bool
) -> tuple[Integral, float]:
    """The integral around one mode, and the share of the design's effective size that reweighting leaves."""
    ridges = _Ridges(explorer, peak, alone)
    d, centre, walks = ridges.d, ridges.centre, ridges.walks()
    knots = [np.array([stop.theta[j] for stop in walk]) for j, walk in enumerate(walks)]
    values = [np.array([stop.log_marginal for stop in walk]) for walk in walks]
    marginals = [
        tabulate(k, v, h.prior) for k, v, h in zip(knots, values, explorer.model.hypers, strict=True)
    ]
    if only_mode:
        log_mass = explorer.log_posterior(centre) + (d * LOG_2PI - np.linalg.slogdet(peak.hessian)[1]) / 2
        return Integral([centre], np.array([log_mass]), marginals), 1.0
    if d == 1:  # the walk is already a rule
        widths = np.gradient(knots[0])
        return Integral(
            [stop.point for stop in walks[0] if stop.point], values[0] + np.log(widths), marginals
        ), 1.0

    z, weights = composite_design(d)
    sds = np.sqrt(ridges.covariance.diagonal())
    roots, axes = np.linalg.eigh(ridges.covariance / sds / sds[:, None])
    scores = z @ (axes * np.sqrt(roots)).T
    thetas, stretch = np.array(
        [_from_scores(m, s) for m, s in zip(marginals, scores.T, strict=True)]
    ).transpose(1, 2, 0)
    points = explorer.each([(theta, centre) for theta in thetas])
    log_masses = np.array([explorer.log_posterior(point) for point in points]) + np.log(weights)
    log_masses += stretch.sum(axis=1) + (np.log(roots).sum() + (z * z).sum(axis=1) + d * LOG_2PI) / 2
    shares = special.softmax(log_masses)
    integral = Integral([point for point in points if point], log_masses[np.isfinite(log_masses)], marginals)
    return integral, float(1 / (shares**2 / weights).sum())
