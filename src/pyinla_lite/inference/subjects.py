"""A Cox model's pieces of follow-up, joined up into subjects.

A subject's log-likelihood is dρ − H, with ρ the log hazard at the event and H the sum of its pieces' expected
events. Given θ the pieces' predictors are Gaussian, and differ only by the baseline. log H is taken as their
average u, weighted by expected events and moved so that E[H] is exact.

Expectation propagation then fits one site in u for each subject, and shares it among the pieces. Fitting the
pieces one by one would miss that they move together, and make a subject's own frailty look too small.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks
from pyinla_lite.inference.tilted import tilted
from pyinla_lite.likelihoods.base import Observations
from pyinla_lite.likelihoods.coxph import Pieces
from pyinla_lite.likelihoods.step import tilted_step
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.model.data import Data
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.model.latent_model import LatentModel


def baseline_covariance(model: LatentModel, follow_up: FollowUp, gaussian: ConstrainedGaussian) -> Array:
    """The covariance of each node of the baseline with its `follow_up.partners`."""
    partners, start = follow_up.partners, model.nodes[-1].start
    band = np.empty(partners.shape)
    for part in chunks(follow_up.size, 256):
        own = np.arange(part.stop - part.start)
        units = np.zeros((model.size, len(own)))
        units[start + part.start + own, own] = 1.0
        band[part] = gaussian.solve(units)[start + partners[part], own[:, None]]
    return band


class Joined(NamedTuple):
    """The average u of each subject's pieces."""

    expected: Array  # E[H], times the subject's weight
    variance: Array
    shares: Array  # of each piece in its subject's expected events
    covariance: Array  # of each piece with its subject's u


def join(follow_up: FollowUp, band: Array, mean: Array, variance: Array) -> Joined:
    """From the pieces' means and variances, and the `baseline_covariance`."""
    subject, total = follow_up.subject, follow_up.by_subject
    skeleton, own, place = follow_up.layout
    expected = follow_up.piece_weights * np.exp(
        np.clip(follow_up.pieces.log_E + mean + variance / 2, -700, 700)
    )
    hazard = total(expected)
    shares = expected / hazard[subject]
    # Cov(ρₖ, ρₗ) = (Var ρₖ + Var ρₗ − Var(bₖ − bₗ))/2 for two pieces of one subject.
    averaging = copy(skeleton)  # many times quicker than building a sparse matrix
    averaging.data = shares
    beyond = variance - band.take(own)
    covariance = (beyond + total(shares * beyond)[subject]) / 2 + (averaging @ band).take(place)
    return Joined(hazard, np.maximum(total(shares * covariance), 1e-14), shares, covariance)


def tilted_subjects(
    model: LatentModel, follow_up: FollowUp, gaussian: ConstrainedGaussian, *rows: Array
) -> tuple[Array, float]:
    """For each observed row, the log mass, shift, variance ratio and skewness that move its site to its share of
    the subject's; and the mismatch that remains, which no single piece shows.

    `rows` are the means, variances, curvatures and slopes.
    """
    mean, variance, curvature, slope = (values[follow_up.rows] for values in rows)
    subject, total, pieces = follow_up.subject, follow_up.by_subject, follow_up.pieces
    expected, spread, shares, _ = join(
        follow_up, baseline_covariance(model, follow_up, gaussian), mean, variance
    )
    died = follow_up.piece_weights * pieces.y  # this linear term is its own site
    bend, pull, zero = total(curvature), total(slope - died), np.zeros(len(spread))
    whole = Data(Pieces(), Observations.of(zero, expected * np.exp(-spread / 2), constant=zero))
    log_mass, shift, ratio, third, _ = tilted(whole, np.empty(0), zero, spread, bend, pull)

    target = shares * (bend + (1 / np.clip(ratio, 0.2, 2.0) - 1) / spread)[subject]
    force = shares * (pull + shift / np.sqrt(spread))[subject] + died - slope
    found = np.zeros((4, len(model.data)))
    found[2] = 1.0
    own = found[:, follow_up.rows]
    own[1] = force * np.sqrt(variance)
    own[2] = 1 / np.maximum(1 + (target - curvature) * variance, 0.2)
    own[3] = shares * (third / spread**1.5)[subject] * variance * np.sqrt(variance)
    # The last two terms swap the pieces' own share of the second-order term in the shifts for the subject's.
    own[0] = died * (mean + pieces.extra["constant"]) + (curvature * variance + own[1] ** 2) / 2
    found[0, : len(spread)] = log_mass - (bend * spread + shift**2) / 2
    held, wanted = (np.bincount(follow_up.node, values, follow_up.size) for values in (curvature, target))
    if follow_up.by_rank:
        # A free hazard's curvature is its number of events. The sites give it less if frailties are uncertain,
        # and this is what that costs the evidence.
        gap = follow_up.events / held - 1
        found[0, 0] += (gap - np.log1p(gap)).sum() / 2
    if model.data.bounds:
        last = slice(follow_up.rows.stop, None)
        found[:, last] = tilted_step(*(values[last] for values in rows))[:4]
    excess = ratio - 1
    drift = np.abs(wanted - held) / np.maximum(held, 1.0)
    return found, max(np.abs(excess).max(), np.sqrt(excess @ excess) / 5, drift.max() / 4)
