"""Integration over θ through an interpolant of the log evidence, for ridges, funnels and bends.

Points are added in rounds, where the interpolated posterior has mass and no point is near, until the
interpolant predicts a new round well. The interpolant times the exact prior is then integrated by
quasi-Monte Carlo. That gives the marginals, and each point takes the mass that lies nearest to it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.explorer import REACH, Density, Explorer, Integral
from pyinla_lite.inference.mode import Peak

_ROUNDS = 16
_GOOD, _POOR = 0.12, 0.4  # errors in the predicted log posterior, averaged over its mass
_TRUST = 2.0  # sds from the nearest point, beyond which the interpolant is made to fall


def _distances(first: Array, second: Array) -> Array:
    square = -2 * first @ second.T
    square += (first**2).sum(axis=1)[:, None]
    square += (second**2).sum(axis=1)
    return np.sqrt(np.maximum(square, 0.0, out=square), out=square)


def _quadratic(z: Array) -> Array:
    first, second = np.triu_indices(z.shape[1])
    return np.c_[np.ones(len(z)), z, z[:, first] * z[:, second]]


def _student(count: int, d: int) -> tuple[Array, Array]:
    """Evenly spread draws with independent t₄ coordinates, and their log density (Roberts's R-sequence)."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (d + 1))
    shares = (0.5 + np.arange(1, count + 1)[:, None] * ratio ** -np.arange(1.0, d + 1)) % 1
    root = np.sqrt(4 * shares * (1 - shares))
    z = np.sign(shares - 0.5) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0.0))
    return z, (np.log(3 / 8) - 2.5 * np.log1p(z * z / 4)).sum(axis=1)


class _Cloud(NamedTuple):
    """Quasi-random values of θ under the interpolated posterior."""

    theta: Array
    z: Array
    log_posterior: Array
    log_masses: Array
    nearest: Array  # among the points
    gap: Array  # the distance to that point


class _Survey:
    """The points so far. z = root⁻¹(θ − centre) follows the posterior's mean and covariance."""

    def __init__(self, explorer: Explorer, peak: Peak) -> None:
        self.explorer, self.model, self.d = explorer, explorer.model, len(peak.theta)
        self.centre, self.root = peak.theta, np.linalg.cholesky(np.linalg.inv(peak.hessian))
        self.points: list[Conditional] = []
        self.broken = np.empty((0, self.d))

    def standard(self, theta: Array) -> Array:
        return np.linalg.solve(self.root, (theta - self.centre).T).T

    def places(self) -> Array:
        return self.standard(np.array([point.theta for point in self.points]))

    def evidence(self) -> Array:
        return np.array([point.log_evidence for point in self.points])

    def values(self) -> Array:
        return np.array([self.explorer.log_posterior(point) for point in self.points])

    def add(self, thetas: Array) -> Array:
        """Evaluate, each from the nearest earlier point, and return the log posteriors."""
        starts = _distances(self.standard(thetas), self.places()).argmin(axis=1)
        found = self.explorer.each([(theta, self.points[k]) for theta, k in zip(thetas, starts, strict=True)])
        self.points += [point for point in found if point]
        self.broken = np.r_[self.broken, thetas[[point is None for point in found]]]
        return np.array([self.explorer.log_posterior(point) for point in found])

    def _equations(self, places: Array, evidence: Array) -> tuple[Array, Array]:
        """The interpolant is a quadratic plus Σ cₖ|z − zₖ|⁵, so it is exact for a Gaussian likelihood."""
        values, basis = self.values(), _quadratic(places)
        system = np.block([[-(_distances(places, places) ** 5), basis], [basis.T, 0 * basis.T @ basis]])
        # Deep points are followed only loosely.
        system[np.diag_indices(len(places))] = 1e-3 + ((values.max() - values) / 6) ** 4
        return system, np.r_[evidence - evidence.max(), np.zeros(basis.shape[1])]

    def errors(self) -> Array:
        """How far each point is from the interpolant through the others (Rippa 1999)."""
        system, sides = self._equations(self.places(), self.evidence())
        inverse = np.linalg.pinv(system, 1e-13, hermitian=True)
        return np.abs(inverse @ sides / inverse.diagonal())[: len(self.points)]

    def cloud(self, count: int) -> _Cloud:
        places, evidence = self.places(), self.evidence()
        solved = np.linalg.lstsq(*self._equations(places, evidence), rcond=1e-13)[0]
        z, log_density = _student(count, self.d)
        theta = self.centre + z @ self.root.T
        inside = ((theta >= self.model.bounds[0]) & (theta <= self.model.bounds[1])).all(axis=1)
        z, theta, log_density = z[inside], theta[inside], log_density[inside]
        value = evidence.max() + _quadratic(z) @ solved[len(places) :]
        nearest, (gap, ceiling) = np.empty(len(z), int), np.empty((2, len(z)))
        for part in chunks(len(z), 1024):
            apart = _distances(z[part], places)
            value[part] -= ((apart * apart) ** 2 * apart) @ solved[: len(places)]
            nearest[part], gap[part] = apart.argmin(axis=1), apart.min(axis=1)
            ceiling[part] = np.where(apart <= 1.3 * gap[part, None] + 0.3, evidence, -np.inf).max(axis=1)
        value = np.minimum(value, evidence.max() + 1)
        # Away from the points a quintic can soar. That may draw new points there, but it earns no mass.
        slack = (2 + 3 * gap) / np.maximum((z * z).sum(axis=1) / 25, 1.0)  # least in the far tails
        unearned = np.maximum(value - ceiling - slack, 0.0)
        value -= np.maximum(gap - _TRUST, 0.0) ** 2 / 4
        value += sum(h.prior.log_density(t) for h, t in zip(self.model.hypers, theta.T, strict=True))
        value = np.nan_to_num(value, nan=-np.inf, neginf=-np.inf)
        log_masses = value - unearned - log_density + np.log(self.root.diagonal()).sum() - np.log(count)
        return _Cloud(theta, z, value, log_masses, nearest, gap)

    def proposals(self, cloud: _Cloud, count: int) -> list[int]:
        """Places that fill the gaps, so that the points spread as a flattened posterior does."""
        gap, chosen = cloud.gap.copy(), []
        if len(self.broken):
            gap = np.minimum(gap, _distances(cloud.z, self.standard(self.broken)).min(axis=1))
        for _ in range(count):
            hope = cloud.log_posterior + 3.5 * np.minimum(gap, 2.0)  # the interpolant is least sure in a gap
            chosen.append(int(np.argmax(0.4 * hope + self.d * np.log(gap))))
            gap = np.minimum(gap, np.linalg.norm(cloud.z - cloud.z[chosen[-1]], axis=1))
        return chosen

    def recentre(self, cloud: _Cloud) -> None:
        weights = special.softmax(cloud.log_masses)
        self.centre = weights @ cloud.theta
        deviations = cloud.theta - self.centre
        covariance = (deviations.T * weights) @ deviations
        self.root = np.linalg.cholesky(0.9 * covariance + 0.1 * self.root @ self.root.T)


def _marginal(values: Array, weights: Array, bounds: Array) -> Density:
    """A histogram, smoothed over a twelfth of the interquartile range or so."""
    order = np.argsort(values)
    low, first, third, high = np.interp(
        [1e-4, 0.25, 0.75, 1 - 1e-4], np.cumsum(weights[order]), values[order]
    )
    width = (third - first) / 12
    low, high = max(low - 4 * width, bounds[0]), min(high + 4 * width, bounds[1])
    counts, edges = np.histogram(
        values, min(int(4 * (high - low) / width), 4000), (low, high), weights=weights
    )
    kernel = np.exp(-((np.arange(-16, 17) / 4) ** 2) / 2)
    pdf = np.convolve(np.pad(counts, 16, "symmetric"), kernel, "valid")
    x = np.linspace(low, high, len(edges) - 1)
    return Density(x, pdf / np.trapezoid(pdf, x))


def _balanced(masses: Array, features: Array, targets: Array) -> Array:
    """The weights nearest in entropy to `masses` under which the features have the target means."""
    gaps, tilt = features - targets, np.zeros(len(targets))
    for _ in range(30):
        weights = special.softmax(np.log(masses) + gaps @ tilt)
        slope = weights @ gaps + 1e-3 * tilt  # a slight penalty, in case no weights can do it
        step = np.linalg.solve((gaps.T * weights) @ gaps + 1e-3 * np.eye(len(tilt)), slope)
        tilt -= step / max(1.0, np.abs(gaps @ step).max() / 2)
    return weights


def integrate_by_surrogate(explorer: Explorer, peaks: list[Peak], spacing: float = 1.25) -> Integral:
    """The integral over all the mass that is connected to the modes. A wider `spacing` allows a larger error."""
    survey = _Survey(explorer, peaks[0])
    survey.points = [point for point in explorer.each([(peak.theta, peak.x) for peak in peaks]) if point]
    if not survey.points:
        raise FitError("The approximation broke down at the mode of the hyperparameters.")
    d, axes = survey.d, np.eye(survey.d)
    pairs = [sign * (axes[i] + axes[j]) for i in range(d) for j in range(i) for sign in (1, -1)]
    steps = np.array([*(1.5 * axes), *(-1.5 * axes), *pairs]) @ survey.root.T
    steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 2.5, 1.0)
    low, high = explorer.model.bounds
    outside = (survey.centre + steps < low) | (survey.centre + steps > high)
    survey.add(np.clip(survey.centre + np.where(outside, -steps / 2, steps), low, high))

    errors, allowed = [np.inf], _GOOD * (spacing / 1.25) ** 2
    for _ in range(_ROUNDS):
        survey.recentre(survey.cloud(2048 * d))
        cloud = survey.cloud(2048 * d)
        chosen = survey.proposals(cloud, 3 * d)
        expected, found = cloud.log_posterior[chosen], survey.add(cloud.theta[chosen])
        found = np.where(np.isfinite(found), found, expected)  # breakdowns are judged below
        shares = special.softmax(np.maximum(expected, found) / 2)
        errors.append(shares @ np.minimum(np.abs(found - expected), 3.0))
        if np.mean(errors[-2:]) < allowed:
            break

    cloud = survey.cloud(16384 * d)
    for _ in range(4):  # the finer cloud reaches further, and may find mass that no point has confirmed
        weights = special.softmax(cloud.log_masses)
        if settled := weights @ (cloud.z**2).sum(axis=1) < 1.15 * d:
            break
        survey.recentre(cloud)
        survey.add(cloud.theta[survey.proposals(cloud, 3 * d)])
        cloud = survey.cloud(16384 * d)
    weights = special.softmax(cloud.log_masses)
    marginals = [
        _marginal(t, weights, b) for t, b in zip(cloud.theta.T, explorer.model.bounds.T, strict=True)
    ]
    masses = np.bincount(cloud.nearest, weights, len(survey.points)) + 1e-12
    if not (settled and masses @ np.fmin(survey.errors(), 3.0) < max(_POOR, 2 * allowed)):
        explorer.record._add_problem(
            "The hyperparameters' posterior is too irregular to interpolate, so uncertainty may be misjudged. "
            "Use control_inla={'int_strategy': 'grid'}, or firmer priors."
        )
    for j in np.flatnonzero(weights @ (np.abs(cloud.theta - peaks[0].theta) > REACH) > 0.01):
        explorer.cut_short(int(j), False)
    if len(survey.broken):
        lost = _distances(cloud.z, survey.standard(survey.broken)).min(axis=1) < cloud.gap
        if weights @ lost > 0.02:
            direction = (weights * lost) @ (cloud.theta - survey.centre) / np.linalg.norm(survey.root, axis=1)
            explorer.cut_short(int(np.argmax(np.abs(direction))), True)
    shares = _balanced(masses, _quadratic(survey.places())[:, 1:], weights @ _quadratic(cloud.z)[:, 1:])
    return Integral(survey.points, np.log(shares) + special.logsumexp(cloud.log_masses), marginals)
