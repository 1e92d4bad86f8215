"""Expectation propagation with parallel updates (Cseke and Heskes 2011).

Row i's tilted density is its Gaussian marginal with the site swapped for the true likelihood. Each sweep
refits every site so that the marginal would have the tilted mean and variance.
"""

from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import FAMILY_STEP, Conditional, family_steps, prior_slopes
from pyinla_lite.inference.laplace import log_volume
from pyinla_lite.inference.skewness import marginals
from pyinla_lite.inference.subjects import tilted_subjects
from pyinla_lite.inference.tilted import tilted
from pyinla_lite.linalg.anderson import Anderson
from pyinla_lite.model.latent_model import Given, LatentModel


class Sites(NamedTuple):
    """Gaussian stand-ins for the likelihood terms, written about the predictor of `x`."""

    x: Array
    curvature: Array
    slope: Array


class Effort(NamedTuple):
    """When to stop, and how many correlations to take for skewness."""

    tolerance: float  # on each row's mismatch of mean (in sds) and of variance (relative)
    dense_limit: int


def propagate(
    model: LatentModel, given: Given, sites: Sites, effort: Effort, gradient: bool, patient: bool
) -> Conditional:
    """Sweep from `sites` to a fixed point. Unless `patient`, give up as soon as the start looks poor."""
    design, (x, curvature, slope) = model.observed, sites
    eta, damping, last, anderson = model.predictor(x), 1.0, np.inf, Anderson()
    for sweep in range(1, 151 if patient else 13):
        gaussian = None  # a large model has room for one factor at a time
        gaussian = model.gaussian(given, curvature)
        step = gaussian.solve(model.pull(given, x)[1] + design.transposed(slope))
        change = design.times(step)
        x, eta, slope = x + step, eta + change, slope - curvature * change
        seen = design.covariances(gaussian)
        variance, sd = seen.variance, np.sqrt(seen.variance)
        rows, fourth, joint = (eta, variance, curvature, slope), None, 0.0
        if model.follow_up is None:
            log_mass, shift, ratio, third, fourth = tilted(model.data, given.family, *rows)
        else:
            moments, joint = tilted_subjects(model, model.follow_up, gaussian, *rows)
            log_mass, shift, ratio, third = moments
        force, excess = shift / sd, ratio - 1
        step = gaussian.solve(design.transposed(force))
        change = design.times(step)
        # A mismatch of means is mended below with this same factor, so it may be a little larger.
        worst = max(np.abs(excess).max(), np.abs(change / sd).max() / 2, np.sqrt(excess @ excess) / 5, joint)
        # The family's θ can move all of a neighbour's curvatures one way, which no single row of many shows.
        if model.n_family and not patient:
            worst = max(worst, 5 * abs(excess.sum()) / max(np.abs(curvature) @ variance, 1.0))
        if worst < effort.tolerance:
            break
        if not np.isfinite(worst) or (not patient and np.abs(shift).max() > 1.5):
            raise FitError("Expectation propagation broke down.")
        damping = max(damping * 0.6, 0.05) if worst > 0.85 * last and sweep > 1 else min(damping * 1.1, 1.0)
        damping = max(damping, 0.8) if model.data.bounds and sweep < 40 else damping
        last, ratio = worst, np.clip(ratio, 0.2, 5.0)
        # No update may take more than half of a marginal's precision away.
        curvature = curvature + damping * np.maximum(1 / ratio - 1, -0.5) / variance
        slope = slope + damping * force / np.maximum(ratio, 0.5)
        if model.data.bounds:  # bounds on nodes that move together make plain sweeps swing, or creep
            mixed, shifts = anderson(np.array([curvature, slope + curvature * eta]), np.r_[shift, excess])
            curvature, slope = np.maximum(mixed, np.minimum(curvature, 0.0)), shifts - mixed * eta
    else:
        raise FitError("Expectation propagation did not settle.")

    found = marginals(model, gaussian, seen, x + step, eta + change, third, fourth, effort.dense_limit)
    log_evidence = model.pull(given, x)[0] + log_volume(given, gaussian) + log_mass.sum()
    log_evidence += (force @ change - shift @ shift) / 2 + found.log_evidence
    slope = slope + force - curvature * change
    result = Conditional(given.theta, log_evidence, *found[:3], curvature, slope, sweep, own_skewness=third)
    if gradient:  # at a fixed point the sites can be held still
        result.gradient = prior_slopes(model, given, gaussian, x + step).gradient
        for j, above, below in family_steps(model, given):
            high, low = (
                tilted(model.data, t, eta + change, variance, curvature, slope)[0] for t in (above, below)
            )
            result.gradient[j] = (high - low).sum() / FAMILY_STEP
    return result
