"""DIC, WAIC, CPO and PIT of a Cox model, for whole subjects and not for pieces of their follow-up.

A subject's log-likelihood is dρ − H, with ρ the log hazard at the event and H the sum of its pieces' expected
events. Given θ the pieces' predictors are Gaussian, and differ only by the baseline. log H is taken as their
average, weighted by expected events and moved so that E[H] is exact; (ρ, log H) is then Gaussian too.

Under the rank likelihood each hazard given the rest is a gamma variable. It is replaced by its mean, so no
Gaussian stands in for a hazard with one event, and CPO is the ratio of the partial likelihood's evidence with and
without the subject.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._quadrature import normal_rule
from pyinla_lite._threads import chunks
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.run import Approximation
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import Pointwise, log_average, over_theta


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
        firsts = np.array([line.first for line in follow_up.timelines])
        self._first = np.repeat(firsts, np.diff(firsts, append=follow_up.size))  # of each node's stratum
        self._column = follow_up.node - self._first[follow_up.node]
        self._ends = np.flatnonzero(follow_up.pieces.y)
        self._weights = np.ones(len(follow_up.stratum)) if follow_up.weights is None else follow_up.weights
        # Each stratum's subjects are together, and so are each subject's pieces.
        self._starts = np.r_[np.flatnonzero(np.diff(follow_up.subject, prepend=-1)), len(follow_up.subject)]
        self._row = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))

    def _baseline_covariance(self, point: Conditional) -> Array:
        """Row k has the covariances of node k with the nodes of its own stratum, from the first on."""
        model, size, start = self.model, self.follow_up.size, self.model.nodes[-1].start
        gaussian = model.gaussian(model.given(point.theta), point.curvature)
        partners = np.minimum(self._first[:, None] + np.arange(self._column.max() + 1), size - 1)
        band = np.empty(partners.shape)
        for part in chunks(size, 256):
            nodes = np.arange(size)[part]
            units = np.zeros((model.size, len(nodes)))
            units[start + nodes, nodes - part.start] = 1.0
            band[part] = gaussian.solve(units)[start + partners[part], (nodes - part.start)[:, None]]
        if self.follow_up.by_rank:
            band -= (partners == np.arange(size)[:, None]) / self.follow_up.events[:, None]
        return band

    def _summed(self, point: Conditional) -> Summed:
        follow_up, total, ends = self.follow_up, self.follow_up.by_subject, self._ends
        node, subject, pieces = follow_up.node, follow_up.subject, follow_up.pieces
        mean, variance = point.predictor.mean[follow_up.rows], point.predictor.variance[follow_up.rows]
        if follow_up.by_rank:
            variance = np.maximum(variance - 1 / follow_up.events[node], 0.0)
            mean = mean + follow_up.log_hazards(mean + variance / 2)[node]
        expected = np.exp(np.clip(pieces.log_E + mean + variance / 2, -700, 700))
        hazard = total(expected)
        shares = expected / hazard[subject]
        # Cov(ρₖ, ρₗ) = (Var ρₖ + Var ρₗ − Var(bₖ − bₗ))/2 for two pieces of one subject.
        band = self._baseline_covariance(point)
        own = band[node, self._column]
        mixed = sparse.csr_array((shares, node, self._starts), (len(self._starts) - 1, follow_up.size)) @ band
        beyond = variance - own
        with_average = (beyond + total(shares * beyond)[subject]) / 2 + mixed[self._row, self._column]
        spread = np.maximum(total(shares * with_average), 1e-14)

        died, (event, tilt, rest) = follow_up.piece_weights[ends], np.zeros((3, len(hazard)))
        who = subject[ends]
        event[who] = died * (mean[ends] + pieces.extra["constant"][ends])
        tilt[who] = died * with_average[ends] / spread[who]
        rest[who] = np.maximum(died**2 * variance[ends] - tilt[who] ** 2 * spread[who], 0.0)
        hazard, curvature = hazard * self._weights, total(point.curvature[follow_up.rows])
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
            if k == np.argmax(weights):
                improper = summed.curvature * summed.variance > 1 - 1e-9
        eta = self.model.predictor(weights @ np.array([point.latent.mean for point in points]))
        found = over_theta(weights, parts[:, :4], self.follow_up.log_likelihood(eta), improper)
        shares = log_average(weights, -parts[:, 3])[1]
        return found, np.clip(1 - (shares * parts[:, 4]).sum(axis=0), 0.0, 1.0)
