"""The distribution of a response whose predictor is uncertain: a mixture over θ of ∫ p(y | η, θ) q(η | θ) dη.

Each q is a skewed density of `posterior.mixture`, so every integral is over a standard normal score z.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._quadrature import gauss_hermite
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import InputError
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.likelihoods.base import Likelihood, Observations
from pyinla_lite.likelihoods.lifetimes import EVENT, Lifetime, Survival
from pyinla_lite.likelihoods.links import LINKS
from pyinla_lite.model.data import THREADED_ROWS
from pyinla_lite.posterior.mixture import log_normal_spread, merged

# The Gauss–Hermite order for a distribution function, by the variance of η over the squared width of its step.
_ORDERS = ((0.02, 3), (0.3, 6), (1.5, 14))
_NEGLIGIBLE = 1e-6  # a share of the mixture
_ALIKE = 0.3  # the skewness and excess kurtosis up to which four cumulants describe a mixture


def require_predictive(likelihood: Likelihood, what: str) -> None:
    """Refuse a family under which a response's distribution is not settled by its own η."""
    if isinstance(likelihood, Survival) and not isinstance(likelihood, Lifetime):
        raise InputError(
            f"{what} cannot be had for family='coxph', where a time depends on the whole baseline hazard. "
            "Use fit.cpo as it is, or a parametric family such as 'weibullsurv'."
        )


def uncensored(likelihood: Likelihood, obs: Observations) -> Observations:
    """The rows as new responses: a lifetime is followed from time 0 to its event."""
    if not isinstance(likelihood, Survival):
        return obs
    return Observations.of(obs.y, event=EVENT, time2=0.0, truncation=0.0)


class _Part(NamedTuple):
    """One q for some of the rows: η = mean + sd · expm1(σz − σ²/2)/w, as in `posterior.mixture`."""

    theta: Array  # the family's
    rows: Array
    share: Array
    mean: Array
    sd: Array
    w: Array
    kurtosis: Array  # of z, as a Gram–Charlier term

    @classmethod
    def of(cls, theta: Array, rows: Array, share: Array, moments: Moments, kurtosis: Array) -> "_Part":
        w = log_normal_spread(moments.skewness)
        return cls(
            theta, rows, share, moments.mean, np.sqrt(np.maximum(moments.variance, 1e-200)), w, kurtosis
        )

    def take(self, which: Array | slice) -> "_Part":
        return _Part(self.theta, *(values[which] for values in self[1:]))

    @property
    def sigma(self) -> Array:
        return np.copysign(np.sqrt(np.log1p(self.w**2)), self.w)

    def eta(self, z: Array) -> Array:
        sigma = self.sigma
        return self.mean + self.sd / self.w * np.expm1(sigma * (z - sigma / 2))

    def average(self, z: Array, weights: Array, values: Array) -> Array:
        if self.kurtosis.any():
            weights = weights * (1 + self.kurtosis / 24 * (z * z * (z * z - 6) + 3))
        return (weights * values).sum(axis=0) / weights.sum(axis=0)


def _marked(mask: Array) -> Array | slice:
    """An index that copies nothing where every row is marked."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def _merged(shares: Array, moments: Moments) -> tuple[Moments, Array]:
    """`merged`, with weights of its own for each row."""
    if len(shares) == 1:
        return Moments(*(values[0] for values in moments)), np.zeros(shares.shape[1])
    shares = shares / np.maximum(shares.sum(axis=0), 1e-300)
    return merged(lambda values: np.einsum("kn,kn->n", shares, values), moments)


def _peak(
    likelihood: Likelihood, obs: Observations, part: _Part, power: Array | float
) -> tuple[Array, Array]:
    """The z at which p(y | η)^power φ(z) peaks, and the likelihood's curvature in z there."""
    z, sigma = np.zeros(len(obs)), part.sigma
    low, high, last, length = z - np.inf, z + np.inf, z + np.inf, z
    for count in range(100):
        _, first, second, _ = likelihood.derivatives(obs, part.eta(z), part.theta)
        stretch = part.sd * sigma / part.w * np.exp(sigma * (z - sigma / 2))
        slope = np.nan_to_num(power * first * stretch - z, nan=0.0) - np.where(np.isnan(first), z, 0.0)
        curvature = np.nan_to_num(power * np.abs(second) * stretch**2)
        step = slope / (1 + curvature)
        moving = np.abs(step * slope) > 0.01
        if not moving.any():
            break
        low, high = np.where(slope > 0, z, low), np.where(slope > 0, high, z)
        # Newton's steps overshoot off a plateau, and crawl down the wall of an exponential.
        crawling = np.abs(step) > 0.7 * last
        length = np.where(crawling, 2 * length, np.abs(step))
        trial = z + np.sign(step) * np.minimum(length, 2.0 ** (count + 1))
        halve = np.isfinite(high - low) & (crawling | (trial <= low) | (trial >= high))
        trial = np.where(moving, np.where(halve, (low + high) / 2, trial), z)
        last, z = np.abs(step), trial
    return z, curvature


def _crowded(centre: Array, steepness: Array, low: Array | float, high: Array | float) -> tuple[Array, Array]:
    """Nodes from `low` to `high` that crowd around `centre`, and the logs of their standard normal weights."""
    scale = 2 / np.sqrt(1 + steepness)
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    count = min(int(4 * np.nan_to_num(last - first).max()), 150) + 12
    u = first + (last - first) * np.linspace(0, 1, count)[:, None]
    z = centre + scale * np.sinh(u)
    return z, np.log(scale * np.cosh(u) * (last - first) / (count - 1)) - (z * z + LOG_2PI) / 2


class Predictive:
    """n responses. `shares` and the moments of η have shape (K, n), and `thetas` has the family's K values."""

    def __init__(self, likelihood: Likelihood, thetas: Array, shares: Array, moments: Moments) -> None:
        self.likelihood, self.thetas = likelihood, thetas
        self.moments = Moments(*np.broadcast_arrays(*moments))
        self.shares = np.broadcast_to(shares, self.moments.mean.shape)
        self._few: list[_Part] = []

    def _each(self, points: Array, rows: Array, least: float) -> Iterator[_Part]:
        for k in points:
            kept = rows[self.shares[k, rows] > least]
            if len(kept):
                moments = Moments(*(values[k, kept] for values in self.moments))
                yield _Part.of(self.thetas[k], kept, self.shares[k, kept], moments, np.zeros(len(kept)))

    def _parts(self) -> list[_Part]:
        """Points with one family θ have one distribution function, so where they are alike they are merged."""
        if not self._few:
            group = np.unique(np.c_[self.thetas, np.zeros(len(self.thetas))], axis=0, return_inverse=True)[1]
            for points in (np.flatnonzero(group == g) for g in range(group.max() + 1)):
                shares = self.shares[points]
                moments, kurtosis = _merged(shares, Moments(*(values[points] for values in self.moments)))
                alike = (np.abs(kurtosis) < _ALIKE) & (np.abs(moments.skewness) < _ALIKE)
                whole = _Part.of(
                    self.thetas[points[0]], np.arange(len(alike)), shares.sum(axis=0), moments, kurtosis
                )
                self._few += [whole.take(_marked(alike & (whole.share > _NEGLIGIBLE)))]
                self._few += self._each(points, np.flatnonzero(~alike), _NEGLIGIBLE)
        return self._few

    def _part_cdf(self, obs: Observations, part: _Part) -> Array:
        likelihood, theta = self.likelihood, part.theta
        _, first, second, _ = likelihood.derivatives(obs, part.mean, theta)
        if likelihood.quadratic and not part.kurtosis.any():  # the two variances add
            best = part.mean - first / second
            return likelihood.cdf(obs, best + (part.mean - best) / np.sqrt(1 - second * part.sd**2), theta)
        # The slope counts too: it is large where the step is sharp but lies away from the mean.
        sharpness = likelihood.sharpness(theta)
        steepness = np.fmax(np.abs(second) + sharpness * np.abs(first), sharpness**2) * part.sd**2
        bands = np.searchsorted(
            [limit for limit, _ in _ORDERS], np.maximum(steepness, 0.1 * (part.kurtosis != 0))
        )
        result = np.empty(len(obs))
        for band in np.flatnonzero(np.bincount(bands)):
            which = _marked(bands == band)
            some, seen = part.take(which), obs.take(which)
            if band < len(_ORDERS):
                z, weights = (values[:, None] for values in gauss_hermite(_ORDERS[band][1]))
            else:
                centre, curvature = _peak(likelihood, seen, some, 1.0)
                wide = (sharpness * some.sd) ** 2
                z, log_weights = _crowded(np.clip(centre, -6, 6), np.maximum(curvature, wide), -6.5, 6.5)
                weights = np.exp(log_weights)
            result[which] = some.average(z, weights, likelihood.cdf(seen, some.eta(z), theta))
        return result

    def cdf(self, obs: Observations, wanted: Array | None = None) -> Array:
        """P(Y ≤ y). Only the rows that `wanted` marks are worked out."""
        total, mass = np.zeros((2, len(obs)))
        parts = [part if wanted is None else part.take(wanted[part.rows]) for part in self._parts()]
        parts = [part for part in parts if len(part.rows)]

        def integral(part: _Part) -> Array:
            return self._part_cdf(obs if len(part.rows) == len(obs) else obs.take(part.rows), part)

        found = thread_map(integral, parts, len(obs) > THREADED_ROWS)
        for part, values in zip(parts, found, strict=True):
            total[part.rows] += part.share * values
            mass[part.rows] += part.share
        return np.clip(total / mass, 0.0, 1.0)

    def cdf_bounds(self, obs: Observations, log_density: Array | None) -> tuple[Array, Array]:
        """P(Y < y) and P(Y ≤ y). Knowing log P(Y = y) saves half of the work."""
        upper = self.cdf(obs)
        if not self.likelihood.discrete:
            return upper, upper
        if log_density is None:
            lower = self.cdf(replace(obs, y=np.maximum(obs.y - 1, 0)))
        else:
            lower = upper - np.exp(log_density)
        return np.clip(lower, 0.0, upper) * (obs.y > 0), upper

    def log_density(self, obs: Observations, power: Array | None = None) -> tuple[Array, Array, Array]:
        """log E[p(y)^power]; and, given y, each part's share and how many sds out in q its η lies."""
        logs, reach = np.full(self.shares.shape, -np.inf), np.zeros(self.shares.shape)
        for k in range(len(self.thetas)):
            for part in self._each(np.array([k]), np.arange(len(obs)), 0.0):
                seen, weight = obs.take(part.rows), 1.0 if power is None else power[part.rows]
                centre, curvature = _peak(self.likelihood, seen, part, weight)
                steepness = np.maximum(curvature, (self.likelihood.sharpness(part.theta) * part.sd) ** 2)
                z, terms = _crowded(centre, steepness, centre - 7, centre + 7)
                terms += np.fmax(weight * self.likelihood.log_density(seen, part.eta(z), part.theta), -np.inf)
                logs[k, part.rows] = np.log(part.share) + special.logsumexp(terms, axis=0)
                reach[k, part.rows] = np.abs(centre)
        shares = special.softmax(logs, axis=0)
        return special.logsumexp(logs, axis=0), shares, (shares * reach).sum(axis=0)

    def mean(self, obs: Observations) -> Array:
        """E[Y]."""
        total = np.zeros(len(obs))
        for part in self._parts():
            if len(part.rows):
                z, weights = (values[:, None] for values in gauss_hermite(9 if part.sd.max() < 0.5 else 41))
                means = self.likelihood.mean(obs.take(part.rows), part.eta(z), part.theta)
                total[part.rows] += part.share * part.average(z, weights, means)
        return total

    def quantile(self, obs: Observations, probability: float) -> Array:
        """The smallest y with P(Y ≤ y) ≥ probability: bracketed, then found by secants on the normal score."""
        likelihood, target = self.likelihood, special.ndtri(probability)
        # The scale on which a continuous response is unbounded; one with `extra` columns is a time.
        scale = (
            LINKS["identity"]
            if likelihood.discrete
            else LINKS["log"]
            if likelihood.extra
            else likelihood.link
        )
        # A few draws only place the first bracket.
        rng, heaviest = np.random.default_rng(0), int(np.argmax(self.shares.sum(axis=1)))
        eta = rng.normal(
            self.moments.mean[heaviest], np.sqrt(self.moments.variance[heaviest]), (16, len(obs))
        )
        draws = scale.forward(likelihood.sample(obs, eta, self.thetas[heaviest], rng))
        trial, step = np.quantile(draws, probability, axis=0), np.maximum(draws.std(axis=0) / 2, 1e-300)
        low = np.full(len(obs), -1.0 if likelihood.discrete else -np.inf)
        high, below, above = np.full((3, len(obs)), np.inf)
        active = np.ones(len(obs), bool)
        for count in range(200):
            if likelihood.discrete:
                trial = np.clip(np.round(trial), low + 1, high - 1)
                trial = np.minimum(trial, obs.Ntrials) if "Ntrials" in likelihood.arguments else trial
            miss = special.ndtri(self.cdf(replace(obs, y=scale.inverse(trial)), active)) - target
            short, past = active & (miss < 0), active & ~(miss < 0)
            low[short] = trial[short]
            below[short] = -miss[short]
            high[past] = trial[past]
            above[past] = miss[past]
            if likelihood.discrete:
                active &= high - low > 1
            else:
                found = active & ~(np.abs(miss) > 1e-5)
                high[found] = trial[found]
                active &= ~found
            if not active.any():
                break
            share = np.nan_to_num(below / (below + above), nan=0.5) if count % 4 < 3 else 0.5
            inside = low + (high - low) * np.where((share > 0) & (share < 1), share, 0.5)
            trial = np.where(np.isinf(high), low + step, np.where(np.isinf(low), high - step, inside))
            trial, step = np.where(active, trial, high), 2 * np.maximum(step, likelihood.discrete)
        return scale.inverse(high)
