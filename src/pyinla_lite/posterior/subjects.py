"""DIC, WAIC, CPO and PIT of a Cox model, for whole subjects and not for pieces of their follow-up.

Given θ, a subject's log hazard at its event and the log of its expected events are jointly Gaussian
(see `inference.subjects`).

Under the rank likelihood each hazard given the rest is a gamma variable. It is replaced by its mean, so no
Gaussian stands in for a hazard with one event, and CPO is the ratio of the partial likelihood's evidence with and
without the subject.
"""

from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._quadrature import normal_rule
from pyinla_lite._threads import chunks
from pyinla_lite.errors import warn
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.run import Approximation
from pyinla_lite.inference.subjects import baseline_covariance, join
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import Pointwise, log_average, over_theta

_WIDEST = (
    16.0  # the variance of a log relative risk, above which its share of a risk set is far from log-normal
)


class Summed(NamedTuple):
    """Each subject's terms at one θ, with δ the distance of log H from its mean. All carry the row's weight."""

    hazard: Array  # H at δ = 0
    variance: Array  # of δ
    curvature: Array  # of the site that stands in for −H
    slope: Array
    event: Array  # the mean of dρ
    tilt: Array  # its slope in δ
    rest: Array  # its variance given δ
    weight: Array

    def cavity(self) -> tuple[Array, Array]:
        """The mean and variance of δ without the subject."""
        variance = self.variance / np.maximum(1 - self.curvature * self.variance, 1e-9)
        return -(self.slope + self.tilt) * variance, variance


class BySubject:
    """The leave-one-out and posterior expectations of each subject's likelihood."""

    def __init__(self, model: LatentModel, follow_up: FollowUp, posterior: Approximation) -> None:
        self.model, self.follow_up, self.posterior = model, follow_up, posterior
        self._ends = np.flatnonzero(follow_up.pieces.y)
        self._weights = np.ones(len(follow_up.stratum)) if follow_up.weights is None else follow_up.weights

    def _summed(self, point: Conditional) -> Summed:
        model, follow_up, total, ends = self.model, self.follow_up, self.follow_up.by_subject, self._ends
        node, subject, pieces = follow_up.node, follow_up.subject, follow_up.pieces
        mean, variance = point.predictor.mean[follow_up.rows], point.predictor.variance[follow_up.rows]
        band = baseline_covariance(
            model, follow_up, model.gaussian(model.given(point.theta), point.curvature)
        )
        if follow_up.by_rank:
            noise = 1 / np.bincount(node, point.curvature[follow_up.rows])  # each log hazard's own variance
            band -= (follow_up.partners == np.arange(follow_up.size)[:, None]) * noise[:, None]
            variance = np.maximum(variance - noise[node], 0.0)
            mean = mean + follow_up.log_hazards(mean + variance / 2)[node]
        hazard, spread, _, with_average = join(follow_up, band, mean, variance)
        died, (event, tilt, rest) = follow_up.piece_weights[ends], np.zeros((3, len(hazard)))
        who = subject[ends]
        event[who] = died * (mean[ends] + pieces.extra["constant"][ends])
        tilt[who] = died * with_average[ends] / spread[who]
        rest[who] = np.maximum(died**2 * variance[ends] - tilt[who] ** 2 * spread[who], 0.0)
        curvature = total(point.curvature[follow_up.rows])
        slope = total(point.slope[follow_up.rows] - follow_up.piece_weights * pieces.y)
        slope = -hazard if follow_up.by_rank else slope
        return Summed(
            hazard * np.exp(-spread / 2), spread, curvature, slope, event, tilt, rest, self._weights
        )

    @staticmethod
    def _expectations(s: Summed) -> Array:
        """Given θ: E[log p], Var log p, log E[p], the log CPO, and P(T > t) without the subject."""
        z, weights = normal_rule(s.variance.max())
        delta = z[:, None] * np.sqrt(s.variance)
        fall = -s.hazard * np.exp(delta)
        log_mass, mass = log_average(weights, fall + delta * (s.curvature / 2 * delta - s.slope))
        log_density = s.event + s.tilt * delta + fall
        mean_log, top = (mass * log_density).sum(axis=0), log_density.max(axis=0)
        variance_log = (mass * (log_density - mean_log) ** 2).sum(axis=0) + s.rest
        log_mean = top + np.log((mass * np.exp(log_density - top)).sum(axis=0)) + s.rest / 2
        shift, variance = s.cavity()
        log_cpo = s.event + log_mass - (s.rest + np.log(variance / s.variance) + shift**2 / variance) / 2
        z, weights = normal_rule(variance.max())
        log_hazard = np.log(s.hazard / s.weight) + shift + z[:, None] * np.sqrt(variance)
        return np.array([mean_log, variance_log, log_mean, log_cpo, weights @ np.exp(-np.exp(log_hazard))])

    def criteria(self) -> tuple[Pointwise, Array]:
        """The pointwise criteria, and P(T ≤ t) given the other subjects."""
        weights, points = self.posterior.weights, self.posterior.points
        parts = np.empty((len(points), 5, len(self.follow_up.stratum)))
        for k, point in enumerate(points):
            summed = self._summed(point)
            for rows in chunks(parts.shape[2], 8192):
                parts[k, :, rows] = self._expectations(Summed(*(values[rows] for values in summed)))
            if point is self.posterior.heaviest:
                if self.follow_up.by_rank and point.predictor.variance[self.follow_up.rows].max() > _WIDEST:
                    warn(
                        "DIC, WAIC and CPO are unreliable here: the data leave some subjects' relative risks "
                        "uncertain by orders of magnitude. Compare models by fit.aic instead."
                    )
                improper = summed.curvature * summed.variance > 1 - 1e-9
        eta = self.model.predictor(weights @ np.array([point.latent.mean for point in points]))
        found = over_theta(weights, parts[:, :4], self.follow_up.log_likelihood(eta), improper)
        shares = log_average(weights, -parts[:, 3])[1]
        return found, np.clip(1 - (shares * parts[:, 4]).sum(axis=0), 0.0, 1.0)
