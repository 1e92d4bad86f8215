"""The marginals of linear combinations. Each point of θ costs a factorisation, and a solve for each of them."""

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks, thread_map
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.mode import THREADED_WORK
from pyinla_lite.inference.run import Approximation
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.model.lincomb import Combinations
from pyinla_lite.posterior.mixture import Mixture


def derived(model: LatentModel, posterior: Approximation, wanted: Combinations) -> Mixture:
    """Given θ, u = aᵀx has variance aᵀΣa and skewness Σᵢ cᵢ ρ(u, ηᵢ)³, with cᵢ what row i gives its own η."""

    def moments(point: Conditional) -> Array:
        found = np.zeros((3, len(wanted.names)))
        if not wanted.names:
            return found
        gaussian = model.gaussian(model.given(point.theta), point.curvature)
        third = (0.0 if point.own_skewness is None else point.own_skewness) / point.predictor.variance**1.5
        found[0] = wanted.matrix @ point.latent.mean + wanted.constant
        for piece in chunks(len(wanted.names), max(1, 2_000_000 // max(model.size, len(third)))):
            columns = wanted.matrix[piece].T.toarray()
            solved = gaussian.solve(columns)
            variance = (columns * solved).sum(axis=0)
            free = variance > 1e-12 * (point.latent.variance @ columns**2)  # not held by a constraint
            found[1, piece] = np.where(free, variance, 1e-200)
            found[2, piece] = np.where(free, third @ model.observed.times(solved) ** 3 / variance**1.5, 0.0)
        return found

    parts = np.array(thread_map(moments, posterior.points, model.work > THREADED_WORK))
    return Mixture.reported(posterior.weights, *parts.transpose(1, 0, 2))
