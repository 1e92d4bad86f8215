"""DIC, WAIC and the leave-one-out predictive density, from one quadrature of each row's tilted density."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.ep import tilted_nodes
from pyinla_lite.inference.run import Approximation
from pyinla_lite.model.data import Run
from pyinla_lite.model.latent_model import LatentModel


@dataclass(frozen=True)
class Dic:
    """dic = mean_deviance + p_eff, with p_eff = mean_deviance − the deviance at the mean η and the modal θ."""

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
    plug_in: Array  # log p at the mean η and the modal θ
    log_cpo: Array
    unreliable: Array  # how little the points of θ can say about the posterior without this row, from 0 to 1


class Cavity(NamedTuple):
    """ηᵢ given θ and the other rows: the marginal with row i's site taken out."""

    shift: Array  # of its mean from the marginal's
    variance: Array
    improper: Array


def cavity(point: Conditional, rows: slice) -> Cavity:
    """The cavities of some rows. One is improper if nothing but the row itself informs its η."""
    variance = point.predictor.variance[rows]
    rest = 1 - point.curvature[rows] * variance
    variance = variance / np.maximum(rest, 1e-9)
    return Cavity(-point.slope[rows] * variance, variance, rest < 1e-9)


def family_theta(model: LatentModel, theta: Array) -> Array:
    """The family's hyperparameters, fixed ones included."""
    return model.complete(theta)[: model.n_family]


def row_expectations(model: LatentModel, point: Conditional, run: Run) -> tuple[Array, Array, Array, Array]:
    """Given θ: E[log p], Var log p, log E[p] and the log predictive density without the row."""
    rows, theta = run.rows, family_theta(model, point.theta)
    mean, variance, _ = (moment[rows] for moment in point.predictor)
    curvature, slope = point.curvature[rows], point.slope[rows]
    if run.likelihood.quadratic:
        log_mass = run.log_density(mean, theta)
        spread = curvature * variance
        mean_log, variance_log = log_mass - spread / 2, slope**2 * variance + spread**2 / 2
        log_mean = log_mass + (slope**2 * variance / (1 + spread) - np.log1p(spread)) / 2
    else:
        _, log_density, mass, log_mass = tilted_nodes(run, theta, mean, variance, curvature, slope)
        log_density = np.maximum(log_density, -1e100)
        mean_log, top = np.einsum("kn,kn->n", mass, log_density), log_density.max(axis=0)
        log_density -= top
        log_mean = top + np.log(np.einsum("kn,kn->n", mass, np.exp(log_density)))
        log_density += top - mean_log
        variance_log = np.einsum("kn,kn,kn->n", mass, log_density, log_density)
    left = cavity(point, rows)
    log_cpo = log_mass - (np.log(left.variance / variance) - slope * left.shift) / 2
    return mean_log, variance_log, log_mean, log_cpo


def log_average(weights: Array, logs: Array) -> tuple[Array, Array]:
    """log Σₖ wₖ exp(logsₖ), and each term's share of the sum."""
    top = logs.max(axis=0)
    terms = weights[:, None] * np.exp(logs - top)
    return top + np.log(terms.sum(axis=0)), terms / terms.sum(axis=0)


def pointwise(model: LatentModel, posterior: Approximation) -> Pointwise:
    """Without row i, θ's weights are wₖ/CPOᵢₖ; so 1/CPOᵢ = Σₖ wₖ/CPOᵢₖ."""
    weights, points = posterior.weights, posterior.points
    light = weights < 0.004 * weights.max()

    def combine(run: Run) -> tuple[Array, ...]:
        parts = np.array([row_expectations(model, point, run) for point in points])
        means, variances, log_means, log_cpos = parts.transpose(1, 0, 2)
        mean_log = weights @ means
        eta = weights @ np.array([point.predictor.mean[run.rows] for point in points])
        inverse, shares = log_average(weights, -log_cpos)
        # The weights have moved to where the points end, or onto a few of them.
        doubt = np.maximum(
            5 * shares[light].sum(axis=0), 1.25 - 1.25 / ((1 / weights) @ shares**2) if not light.any() else 0
        )
        improper = cavity(points[int(np.argmax(weights))], run.rows).improper
        return (
            mean_log,
            weights @ (variances + (means - mean_log) ** 2),
            log_average(weights, log_means)[0],
            run.log_density(eta, family_theta(model, posterior.mode)),
            -inverse,
            1.0 * ((doubt > 0.75) | improper | ~np.isfinite(inverse)),
        )

    return Pointwise(*model.data.by_run(combine))
