"""What the rows' third and fourth cumulants do to the other marginals, and to the evidence.

If row i alone gives ηᵢ the standardised cumulant cᵢ, any linear combination u has skewness Σᵢ cᵢ ρ(u, ηᵢ)³,
and pairs of rows add Σ_{i<j} cᵢcⱼ ρᵢⱼˡ/l! to the log evidence (Opper, Paquet and Winther 2013).

Small models take every correlation. Large ones take those that the selected inverse holds: all of them for
a fixed effect, and for a node those of its own rows and, through the node, of its neighbours' rows.
"""

from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.linalg.constrained import ConstrainedGaussian
from pyinla_lite.model.design import Covariances
from pyinla_lite.model.latent_model import LatentModel

DENSE_LIMIT = 100_000  # correlations


class Marginals(NamedTuple):
    """The moments of x, the observed rows and the others, and the pairs' share of the log evidence."""

    latent: Moments
    predictor: Moments
    unobserved: Moments
    log_evidence: float


def marginals(
    model: LatentModel,
    gaussian: ConstrainedGaussian,
    seen: Covariances,
    x: Array,
    eta: Array,
    third: Array | None = None,
    fourth: Array | None = None,
    dense_limit: int = DENSE_LIMIT,
) -> Marginals:
    """The Gaussian's marginals, moved to the means `x` and `eta` and skewed by the rows' `third` cumulants."""
    other = model.unobserved
    unseen = other.covariances(gaussian) if len(other) else Covariances(np.empty(0), np.empty(0), other.x)
    means = x, eta, other.times(x) + other.offset
    variances = gaussian.variances, seen.variance, unseen.variance
    if third is None:
        skews, pairs = [np.broadcast_to(0.0, mean.shape) for mean in means], 0.0
    else:
        scales = [1 / np.sqrt(np.maximum(variance, 1e-200)) for variance in variances]
        if len(eta) * (len(eta) + len(x) + len(other)) <= dense_limit:
            skews, pairs = _all_pairs(model, gaussian, scales, third, fourth)
        else:
            skews, pairs = _near_pairs(model, gaussian, seen, unseen, scales, third, fourth)
    latent, predictor, unobserved = (Moments(*parts) for parts in zip(means, variances, skews, strict=True))
    return Marginals(latent, predictor, unobserved, pairs)


def _cube(rho: Array) -> Array:
    return rho * rho * rho


def _all_pairs(
    model: LatentModel, gaussian: ConstrainedGaussian, scales: list[Array], third: Array, fourth: Array | None
) -> tuple[list[Array], float]:
    with_rows = gaussian.solve(model.observed.dense_transpose * scales[1])
    among = model.observed.times(with_rows) * scales[1][:, None]
    cubes = _cube(among)
    skews = [_cube(with_rows * scales[0][:, None]) @ third, cubes @ third, np.empty(0)]
    if len(model.unobserved):
        skews[2] = _cube(model.unobserved.times(with_rows) * scales[2][:, None]) @ third
    if fourth is None:
        return skews, 0.0
    # Pairs of bounds are left out, as they are from the probability of the bounds, which divides the evidence.
    bounds = slice(len(model.data.obs), None)
    cubes[bounds, bounds] = np.eye(model.data.bounds)
    return skews, third @ (cubes @ third - third) / 12 + fourth @ ((cubes * among) @ fourth - fourth) / 48


class _Links(NamedTuple):
    """The covariances of some rows with their own nodes, and 1/sd for the rows and for x."""

    start: Array
    nodes: Array
    with_node: Array
    row_scale: Array
    scale: Array


@kernel
def _to_nodes(
    r: _Links, with_dense: Array, third: Array, fourth: Array, thirds: Array, fourths: Array
) -> tuple[float, float]:
    """Add up each node's Σ c₃ρ³ and Σ c₄ρ⁴ over its rows, and return the sums of those terms' squares."""
    n, squares3, squares4 = len(fourths), 0.0, 0.0
    for i in range(len(third)):
        for a in range(r.start[i], r.start[i + 1]):
            rho = r.with_node[a] * r.row_scale[i] * r.scale[r.nodes[a]]
            share, peak = third[i] * rho * rho * rho, fourth[i] * rho * rho * rho * rho
            thirds[r.nodes[a]] += share
            fourths[r.nodes[a]] += peak
            squares3, squares4 = squares3 + share * share, squares4 + peak * peak
        for j in range(with_dense.shape[1]):
            rho = with_dense[i, j] * r.row_scale[i] * r.scale[n + j]
            thirds[n + j] += third[i] * rho * rho * rho
    return squares3, squares4


@kernel
def _to_rows(r: _Links, field: Array, skewness: Array) -> None:
    """To each row's own skewness add that of its nodes, less what they took from it."""
    for i in range(len(skewness)):
        own = skewness[i]
        for a in range(r.start[i], r.start[i + 1]):
            rho = r.with_node[a] * r.row_scale[i] * r.scale[r.nodes[a]]
            skewness[i] += rho * rho * rho * (field[r.nodes[a]] - own * rho * rho * rho)


def _near_pairs(
    model: LatentModel,
    gaussian: ConstrainedGaussian,
    seen: Covariances,
    unseen: Covariances,
    scales: list[Array],
    third: Array,
    fourth: Array | None,
) -> tuple[list[Array], float]:
    n, scale, third = model.n_field, scales[0], floats(third)
    observed = _Links(*model.observed.entries, seen.with_node, scales[1], scale)
    latent, peaks = np.zeros(model.size), np.zeros(n)
    squares = _to_nodes(
        observed, seen.with_dense, third, third if fourth is None else floats(fourth), latent, peaks
    )
    own = latent[:n].copy()
    i, j = model.pattern.rows[model.prior_edges], model.pattern.cols[model.prior_edges]
    links = _cube(gaussian.selected[model.prior_edges] * scale[i] * scale[j])
    latent[:n] += np.bincount(i, links * own[j], n) + np.bincount(j, links * own[i], n)
    if n:
        rows, others = third.copy(), np.zeros(len(scales[2]))
        _to_rows(observed, latent, rows)
        _to_rows(_Links(*model.unobserved.entries, unseen.with_node, scales[2], scale), latent, others)
    else:  # with no field, the sum over rows collapses to one small tensor
        rows, others = _through_fixed_effects(model, gaussian, scales, third)
    pairs = 0.0 if fourth is None else (own @ own - squares[0]) / 12 + (peaks @ peaks - squares[1]) / 48
    return [latent, rows, others], float(pairs)


def _through_fixed_effects(
    model: LatentModel, gaussian: ConstrainedGaussian, scales: list[Array], third: Array
) -> list[Array]:
    """Σᵢ cᵢ (aᵀbᵢ)³ = T(a, a, a), with T = Σᵢ cᵢ bᵢ⊗bᵢ⊗bᵢ. It is left out where T would be too costly."""
    p = len(model.fixed_mean)
    if p**3 * len(third) > 2e9:
        return [third, np.zeros(len(scales[2]))]
    columns = [design.dense_in(gaussian.basis) for design in (model.observed, model.unobserved)]
    b = columns[0] @ gaussian.basis_columns * scales[1][:, None]
    slices = [(b.T * (third * b[:, k])) @ b for k in range(p)]
    return [
        _cube(scale) * sum(a[:, k] * ((a @ slices[k]) * a).sum(axis=1) for k in range(p))
        for a, scale in zip(columns, scales[1:], strict=True)
    ]
