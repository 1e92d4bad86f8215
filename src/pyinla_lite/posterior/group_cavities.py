"""The predictors of a group of rows with all of the group's sites taken out, without a refit.

With Σ their covariance, C their curvatures and s their slopes, the cavity has covariance V = (I − ΣC)⁻¹Σ and
its mean is moved by −Vs. The density of the whole group given the rest reweights the points of θ.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks, thread_map
from pyinla_lite.inference.conditional import Conditional, Moments
from pyinla_lite.inference.mode import THREADED_WORK
from pyinla_lite.inference.record import Progress
from pyinla_lite.inference.run import Approximation
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import Cavity, cavity, log_average, row_expectations, theta_doubt


class GroupCavities(NamedTuple):
    """One column for each entry of the matrix of groups, in its own order."""

    shares: Array
    moments: Moments
    doubt: Array


def _covariances(model: LatentModel, point: Conditional, pairs: sparse.csr_array) -> sparse.csr_array:
    """Cov(η) at the entries of `pairs`."""
    design, values = model.observed, np.empty(pairs.nnz)
    gaussian = model.gaussian(model.given(point.theta), point.curvature)
    for piece in chunks(pairs.shape[0], max(1, 500_000 // max(model.size, len(design)))):
        block = design.times(gaussian.solve(np.concatenate([design.z[piece].T.toarray(), design.x[piece].T])))
        entries = slice(pairs.indptr[piece.start], pairs.indptr[piece.stop])
        owner = np.repeat(np.arange(block.shape[1]), np.diff(pairs.indptr[piece.start : piece.stop + 1]))
        values[entries] = block[pairs.indices[entries], owner]
    return sparse.csr_array((values, pairs.indices, pairs.indptr), shape=pairs.shape)


def _at_point(
    model: LatentModel, point: Conditional, groups: sparse.csr_array, pairs: sparse.csr_array
) -> Array:
    """For each entry: the cavity's mean and variance, its group's log density, and the doubt about them."""
    covariance, sizes = _covariances(model, point, pairs), np.diff(groups.indptr)
    alone, everything = model.data.by_run(lambda run: row_expectations(model, point, run))[3], slice(None)
    single = cavity(point, everything)
    log_mass = alone + (np.log(single.ratio) - point.slope * single.shift) / 2
    found, skewness = np.empty((4, groups.nnz)), single.skewness(point, everything)
    for size in np.unique(sizes[sizes > 0]):
        starts = groups.indptr[:-1][sizes == size]
        for piece in chunks(len(starts), max(1, 500_000 // size**2)):
            entries = starts[piece, None] + np.arange(size)
            rows = groups.indices[entries]
            where = np.repeat(rows, size, axis=1).ravel(), np.tile(rows, size).ravel()
            sigma = covariance[where].reshape(-1, size, size)
            rest = (1 + 1e-12) * np.eye(size) - sigma * point.curvature[rows][:, None]
            sign, log_determinant = np.linalg.slogdet(rest)
            widened = np.linalg.solve(rest, sigma)
            shift = -np.einsum("gij,gj->gi", widened, point.slope[rows])
            variance, own = np.einsum("gii->gi", widened), point.predictor.variance[rows]
            improper = (sign <= 0) | ~((variance > 0) & (variance < 1e8 * own)).all(axis=1)
            joint = (log_mass[rows] + point.slope[rows] * shift / 2).sum(axis=1) + log_determinant / 2
            found[0, entries] = point.predictor.mean[rows] + np.where(improper[:, None], 0.0, shift)
            found[1, entries] = np.where(improper[:, None], own, variance)
            # The row's own cavity gives the skewness, diluted by the variance that the group's absence adds.
            left = Cavity(shift, variance, variance / own)
            doubt = left.doubt(point, skewness[rows] * (single.ratio[rows] / left.ratio) ** 1.5)
            found[2, entries] = np.where(improper, 0.0, joint)[:, None]
            found[3, entries] = np.where(
                improper[:, None], np.inf, doubt * (not model.data.likelihood.quadratic)
            )
    return found


def group_cavities(
    model: LatentModel, posterior: Approximation, groups: sparse.csr_array, progress: Progress
) -> GroupCavities:
    """`groups` has a row for each group, which marks its observed rows."""
    pairs, weights = sparse.csr_array(groups.T @ groups), posterior.weights

    def at(point: Conditional) -> Array:
        found = _at_point(model, point, groups, pairs)
        progress.tick(1)
        return found

    parts = thread_map(at, posterior.points, model.work > THREADED_WORK)
    mean, variance, joint, doubts = np.array(parts).transpose(1, 0, 2)
    shares = log_average(weights, -joint)[1]
    doubt = np.maximum(weights @ doubts, theta_doubt(weights, shares))
    return GroupCavities(shares, Moments(mean, variance, np.zeros_like(mean)), doubt)
