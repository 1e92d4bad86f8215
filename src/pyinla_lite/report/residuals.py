"""Whether a fit leaves a spatial pattern in its residuals."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pyinla_lite._arrays import Array
from pyinla_lite.posterior.criteria import family_theta
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.report.areas import Areas


class Moran(NamedTuple):
    """Moran's I, with its mean and sd over all shufflings of the values among the areas."""

    value: float
    expected: float
    sd: float

    @property
    def p_value(self) -> float:
        """The chance of so large an I without spatial pattern, by the normal approximation."""
        return float(special.ndtr((self.expected - self.value) / self.sd))


def area_residuals(fit: Fit, areas: Areas) -> Array:
    """Σ ℓ′ / √Σ|ℓ″| over each area's rows, at the posterior mean of η. NaN where an area has no response.

    For Poisson counts this is Pearson's (y − μ)/√μ, and for proportional hazards (deaths − H)/√H.
    """
    model, posterior, n = fit._model, fit._posterior, areas.graph.n
    eta = np.average([point.predictor.mean for point in posterior.points], 0, posterior.weights)
    nodes, follow_up = areas.nodes[model.responses.used], model.follow_up
    rows = slice(len(nodes))
    if follow_up is not None:  # a Cox model's likelihood is in the pieces of each subject's time
        rows, nodes = follow_up.rows, nodes[follow_up.subject]
        if follow_up.by_rank:
            eta[rows] += follow_up.log_hazards(eta[rows])[follow_up.node]
    with np.errstate(divide="ignore"):
        _, first, second, _ = model.latent.data.derivatives(
            eta, family_theta(model.latent, posterior.heaviest.theta)
        )
    score, information = (np.bincount(nodes, part[rows], n) for part in (first, np.abs(second)))
    return score / np.sqrt(np.where(information > 0, information, np.nan))


def morans_i(values: Array, adjacency: sparse.csr_array) -> Moran | None:
    """I = (n/ΣW) zᵀWz/zᵀz over the areas that have a value, with the moments of Cliff and Ord (1981).

    None if there are too few areas or edges, or the values are all equal.
    """
    known = np.flatnonzero(np.isfinite(values))
    weights, n = adjacency[known][:, known], float(len(known))
    if n < 4 or not weights.nnz or not np.ptp(values[known]):
        return None
    z, degrees = values[known] - values[known].mean(), weights.sum(axis=1)
    s0, s1, s2 = degrees.sum(), 2 * degrees.sum(), 4 * degrees @ degrees
    kurtosis, expected = n * (z**4).sum() / (z @ z) ** 2, -1 / (n - 1)
    plain = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    peaked = kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = (plain - peaked) / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    if variance < 1e-12:
        return None
    return Moran(float(n / s0 * (z @ (weights @ z)) / (z @ z)), expected, float(np.sqrt(variance)))
