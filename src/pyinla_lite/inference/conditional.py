"""The posterior of the latent field at one θ, reduced to what summaries need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.model.latent_model import Given, LatentModel


class Moments(NamedTuple):
    """The mean, variance and skewness of each of several marginals."""

    mean: Array
    variance: Array
    skewness: Array


@dataclass
class Conditional:
    """p(x | θ, y). No factor is kept: `model.gaussian(model.given(theta), curvature)` rebuilds it.

    Each observed row's likelihood is stood in for by a site exp(slope·δ − ½ curvature·δ²), with δ the
    distance of η from `predictor.mean`. The prior times the sites is the Gaussian with these means.
    """

    theta: Array
    log_evidence: float  # log p(y | θ) − model.constant
    latent: Moments
    predictor: Moments  # the observed rows
    unobserved: Moments
    curvature: Array
    slope: Array
    steps: int  # factorisations
    gradient: Array | None = None  # of log_evidence, if it was asked for
    repair: str | None = None
    own_skewness: Array | None = None  # the part of `predictor.skewness` that comes from each row itself
    reported: dict[str, Moments] | None = None  # finer marginals, which stand in for those three in summaries


class Slopes(NamedTuple):
    """How the prior of x responds to each free hyperparameter. The family's own entries are zero."""

    gradient: Array  # dK − ½ E[xᵀ dQ x]
    forces: Array  # −dQ x, in columns


def prior_slopes(model: LatentModel, given: Given, gaussian: ConstrainedGaussian, x: Array) -> Slopes:
    """The prior's share of the gradient of the log evidence, from the selected inverse."""
    n, diagonal = model.n_field, model.pattern.diagonal
    slopes = Slopes(np.zeros(len(model.free)), np.zeros((model.size, len(model.free))))
    for j in np.flatnonzero(model.free >= model.n_family):
        change, normaliser = model.slope(given.theta, int(j))
        force = model.pattern.multiply(change, x[:n])
        trace = 2 * change @ gaussian.selected - change[diagonal] @ gaussian.selected[diagonal]
        slopes.gradient[j], slopes.forces[:n, j] = normaliser - (x[:n] @ force + trace) / 2, -force
    return slopes


FAMILY_STEP = 1e-3


def family_steps(model: LatentModel, given: Given) -> list[tuple[int, Array, Array]]:
    """For central differences: each free hyperparameter of the family, with the family's θ above and below."""
    steps = FAMILY_STEP / 2 * np.eye(model.n_family)
    return [
        (j, given.family + steps[k], given.family - steps[k])
        for j, k in enumerate(model.free)
        if k < model.n_family
    ]
