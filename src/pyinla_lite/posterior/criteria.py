"""DIC, WAIC and the leave-one-out predictive density, from one quadrature of each row's tilted density."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import thread_map
from pyinla_lite.inference.conditional import Conditional, Moments
from pyinla_lite.inference.run import Approximation
from pyinla_lite.inference.tilted import tilted_nodes
from pyinla_lite.model.data import THREADED_ROWS, Run
from pyinla_lite.model.latent_model import LatentModel

_WIDEST = 1e9  # a cavity's variance over its marginal's

# Where log CPO starts to miss a refit's by about 0.1, from `python -m validation.leave_one_out`.
_CORRECTION = 0.1
_DISTANCE, _DISTANCE_UNCORRECTED = 4.0, 2.0
_EDGE_SHARE = 0.2
_THINNING = 20.0


@dataclass(frozen=True)
class Dic:
    """dic = mean_deviance + p_eff, with p_eff = mean_deviance − the deviance at the mean η and the modal θ.

    For a lifetime, θ is at its mean too.
    """

    dic: float
    p_eff: float
    mean_deviance: float
    deviance_mean: float
    local_dic: Array
    local_p_eff: Array


@dataclass(frozen=True)
class Waic:
    """waic = −2 Σ (log E[pᵢ] − Var log pᵢ), and p_eff is the sum of those variances."""

    waic: float
    p_eff: float
    local_waic: Array
    local_p_eff: Array


class Pointwise(NamedTuple):
    """For each observed row, with p its likelihood and expectations over the whole posterior."""

    mean_log: Array  # E[log p]
    variance_log: Array  # Var log p
    log_mean: Array  # log E[p]
    plug_in: Array  # log p where `Dic` takes it
    log_cpo: Array
    doubt: Array  # above 1 where log_cpo may be far off
    skewness: Array  # of η without this row, averaged over θ
    shares: Array  # the weights of the points of θ without this row, one row of them for each


class Cavity(NamedTuple):
    """ηᵢ given θ and the other rows: the marginal with row i's site taken out.

    The other rows' sites miss their third cumulants, which add γ/6 · (δ³ − 3δ/r) to the log density. Here δ is
    the distance from the marginal's mean in the cavity's sds, and r is the ratio of the two variances.
    """

    shift: Array  # of its mean from the marginal's
    variance: Array
    ratio: Array  # r

    @property
    def improper(self) -> Array:
        """Where nothing but the row itself informs its η."""
        return self.ratio >= _WIDEST

    @property
    def distance(self) -> Array:
        """How far the row pulls its η, in the cavity's sds."""
        return -self.shift / np.sqrt(self.variance)

    def skewness(self, point: Conditional, rows: slice) -> Array:
        """γ, or 0 under a strategy that does not know it."""
        own = point.own_skewness
        if own is None:
            return np.zeros(len(self.shift))
        return (point.predictor.skewness[rows] - own[rows]) * self.ratio * np.sqrt(self.ratio)

    def correction(self, skewness: Array) -> Array:
        """What γ adds to log CPO, to first order."""
        distance = self.distance
        return skewness / 6 * distance * (distance * distance + 3 - 3 / self.ratio)

    def doubt(self, point: Conditional, skewness: Array) -> Array:
        """Above 1 where the row lies so far out that the cavity's shape there is not known."""
        farthest = _DISTANCE_UNCORRECTED if point.own_skewness is None else _DISTANCE
        return np.maximum(np.abs(self.correction(skewness)) / _CORRECTION, np.abs(self.distance) / farthest)

    def moments(self, mean: Array, skewness: Array) -> Moments:
        """The cavity's moments with γ in them, from the marginal's mean."""
        distance = self.distance
        limit = 1 / (1 + distance * distance)  # beyond this the first order overshoots
        skewness = np.clip(skewness, -limit, limit)
        moved = skewness / 2 * (distance * distance + 1 - 1 / self.ratio) * np.sqrt(self.variance)
        return Moments(mean + self.shift + moved, self.variance * np.exp(-skewness * distance), skewness)


def cavity(point: Conditional, rows: slice) -> Cavity:
    """The cavities of some rows."""
    variance = point.predictor.variance[rows]
    rest = 1 - point.curvature[rows] * variance
    ratio = np.where(rest * _WIDEST > 1, 1 / rest, _WIDEST)
    return Cavity(-point.slope[rows] * variance * ratio, variance * ratio, ratio)


def family_theta(model: LatentModel, theta: Array) -> Array:
    """The family's hyperparameters, fixed ones included."""
    return model.complete(theta)[: model.n_family]


def family_thetas(model: LatentModel, posterior: Approximation) -> Array:
    """Those of every point, in rows."""
    return np.array([family_theta(model, point.theta) for point in posterior.points])


def row_expectations(model: LatentModel, point: Conditional, run: Run) -> tuple[Array, Array, Array, Array]:
    """Given θ: E[log p], Var log p, log E[p] and the log predictive density under the Gaussian cavity."""
    rows, theta = run.rows, family_theta(model, point.theta)
    mean, variance, _ = (moment[rows] for moment in point.predictor)
    curvature, slope = point.curvature[rows], point.slope[rows]
    if run.likelihood.quadratic:
        log_mass = run.log_density(mean, theta)
        spread = curvature * variance
        mean_log, variance_log = log_mass - spread / 2, slope**2 * variance + spread**2 / 2
        log_mean = log_mass + (slope**2 * variance / (1 + spread) - np.log1p(spread)) / 2
    else:
        _, weights, log_density, mass, top = tilted_nodes(run, theta, mean, variance, curvature, slope)
        mass *= weights[:, None]
        total = mass.sum(axis=0)
        mass /= total
        log_mass = top + np.log(total)
        log_density = np.maximum(log_density, -1e100)
        mean_log, top = np.einsum("kn,kn->n", mass, log_density), log_density.max(axis=0)
        log_density -= top
        log_mean = top + np.log(np.einsum("kn,kn->n", mass, np.exp(log_density)))
        log_density += top - mean_log
        variance_log = np.einsum("kn,kn,kn->n", mass, log_density, log_density)
    left = cavity(point, rows)
    log_cpo = log_mass - (np.log(left.ratio) - slope * left.shift) / 2
    return mean_log, variance_log, log_mean, log_cpo


def log_average(weights: Array, logs: Array) -> tuple[Array, Array]:
    """log Σₖ wₖ exp(logsₖ), and each term's share of the sum."""
    top = logs.max(axis=0)
    terms = weights[:, None] * np.exp(logs - top)
    return top + np.log(terms.sum(axis=0)), terms / terms.sum(axis=0)


def theta_doubt(weights: Array, shares: Array) -> Array:
    """Above 1 where leaving rows out moves θ's weights to where the points end, or thins them to a few."""
    if weights.min() > 0.01 * weights.max():  # a composite design, or a short walk
        edge = weights < 0.5 * weights.max()
    else:
        edge = weights <= max(0.002 * weights.max(), np.sort(weights)[1])
    gained = (shares[edge] * (shares[edge] > 5 * weights[edge, None])).sum(axis=0)
    return np.maximum(gained / _EDGE_SHARE, (1 / weights) @ shares**2 / _THINNING)


def _left_out(point: Conditional, run: Run) -> tuple[Array, Array, Array, Array]:
    """Given θ: the correction to log CPO, the doubt that it leaves, γ, and whether the cavity is improper."""
    left = cavity(point, run.rows)
    skewness = left.skewness(point, run.rows)
    doubt = left.doubt(point, skewness) * (not run.likelihood.quadratic)
    return np.clip(left.correction(skewness), -1, 1), doubt, skewness, left.improper


def over_theta(weights: Array, parts: Array, plug_in: Array, improper: Array) -> Pointwise:
    """Mix each point's `row_expectations`. Without row i, θ's weights are wₖ/CPOᵢₖ; so 1/CPOᵢ = Σₖ wₖ/CPOᵢₖ."""
    means, variances, log_means, log_cpos = parts.transpose(1, 0, 2)
    mean_log = weights @ means
    inverse, shares = log_average(weights, -log_cpos)
    return Pointwise(
        mean_log,
        weights @ (variances + (means - mean_log) ** 2),
        log_average(weights, log_means)[0],
        plug_in,
        -inverse,
        np.where(improper | ~np.isfinite(inverse), np.inf, theta_doubt(weights, shares)),
        np.zeros(len(inverse)),
        shares.T.astype(np.float32),
    )


def pointwise(model: LatentModel, posterior: Approximation) -> Pointwise:
    """The criteria of every observed row."""
    weights, points = posterior.weights, posterior.points
    # A lifetime's shape moves in step with η, so beside the mean η only its own mean gives a good fit.
    typical = weights @ np.array([p.theta for p in points]) if model.data.likelihood.extra else posterior.mode

    def combine(run: Run) -> Pointwise:
        def at(point: Conditional) -> tuple[Array, ...]:
            return *row_expectations(model, point, run), *_left_out(point, run)

        parts, rest = np.split(np.array(thread_map(at, points, len(run.obs) > THREADED_ROWS)), 2, axis=1)
        corrections, doubts, skews, improper = rest.transpose(1, 0, 2)
        parts[:, 3] += corrections
        eta = weights @ np.array([point.predictor.mean[run.rows] for point in points])
        plug_in = run.log_density(eta, family_theta(model, typical))
        found = over_theta(weights, parts, plug_in, weights @ improper > 0.01)
        doubt, skewness = (np.einsum("nk,kn->n", found.shares, values) for values in (doubts, skews))
        return found._replace(doubt=np.fmax(found.doubt, doubt), skewness=skewness)

    return Pointwise(*model.data.by_run(combine))
