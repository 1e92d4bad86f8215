"""A fitted field at nodes that the fit does not have, such as unseen levels and future times.

With Q the precision of the term built on the fitted nodes o and the new nodes n together,

    xₙ | xₒ, θ ~ N(−Qₙₙ⁻¹Qₙₒxₒ, Qₙₙ⁻¹),

under the constraints that involve new nodes alone. The fitted nodes keep their prior, scaling and constraints,
so asking for a prediction never changes the fit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import lsqr

from pyinla_lite._arrays import Array
from pyinla_lite._threads import chunks
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.subspaces import anchors, annihilated
from pyinla_lite.model.block import Block

_MOST_ENTRIES = 1e8  # of the covariances among new nodes


def _precision(block: Block, theta: Array) -> Array:
    """A grown block may end in fixed hyperparameters that the fitted one does not have."""
    return block.precision(np.r_[theta, [hyper.initial for hyper in block.hypers[len(theta) :]]])


def _matrix(block: Block, theta: Array) -> sparse.csr_array:
    half = sparse.csr_array((_precision(block, theta), (block.rows, block.cols)), shape=(block.size,) * 2)
    return sparse.csr_array(half + half.T - sparse.diags_array(half.diagonal()))


class Conditioned(NamedTuple):
    """Some combinations of new nodes are `weights` times the fitted nodes, plus noise of this `variance`."""

    weights: sparse.csr_array
    variance: Array


class Extension:
    """The new nodes of a `grown` block, given those at `old`."""

    def __init__(self, grown: Block, old: Array) -> None:
        self.grown, self.old, self.new = grown, old, np.delete(np.arange(grown.size), old)
        self.scale = 1.0  # of the fitted Q to the grown one, if `scale.model` has moved it
        on_old, gauge = sparse.eye_array(grown.size, format="csr")[old], grown.component.gauge
        own = annihilated(grown.constraints, on_old)[:, self.new]
        loose = annihilated(grown.null_space, on_old)[:, self.new]
        if annihilated(loose, own).shape[0]:
            raise InputError(
                "Its prior is flat along a level or trend of the new nodes, so it cannot predict them."
            )
        self._constraints = Constraints(own, anchors(loose, None if gauge is None else gauge[self.new]))
        rank = np.full(grown.size, -1)
        rank[self.new] = np.arange(len(self.new))
        rows, cols = rank[grown.rows], rank[grown.cols]
        self._within = (rows >= 0) & (cols >= 0)
        self._pattern = Pattern(len(self.new), rows[self._within], cols[self._within])
        n, pattern = len(self.new), self._pattern
        edges = sparse.csr_array((np.ones(len(pattern)), (pattern.rows, pattern.cols)), shape=(n, n))
        links = sparse.block_array([[edges, None], [abs(own), sparse.eye_array(own.shape[0])]])
        self._piece = csgraph.connected_components(links, directed=False)[1][:n]

    def _gaussian(self, theta: Array) -> ConstrainedGaussian:
        values = self._pattern.assemble(_precision(self.grown, theta)[self._within])
        return ConstrainedGaussian(self._pattern, values, self._constraints)

    def _covariances(self, theta: Array, wanted: Array) -> sparse.csr_array:
        """The rows `wanted` of Qₙₙ⁻¹. Pieces that are not linked share their right-hand sides."""
        n, piece, gaussian = len(self.new), self._piece, self._gaussian(theta)
        if np.bincount(piece)[piece[wanted]].sum() > _MOST_ENTRIES:
            raise InputError(f"It would need {n:,} linked new nodes at once. Predict fewer rows at a time.")
        turn = pd.Series(wanted).groupby(piece[wanted]).cumcount().to_numpy()
        owner = np.full((piece.max() + 1, turn.max() + 1), -1)
        owner[piece[wanted], turn] = wanted

        def parts() -> Iterator[tuple[Array, Array, Array]]:
            for turns in chunks(owner.shape[1], max(1, 2_000_000 // n)):
                owners = owner[piece, turns]
                solved = gaussian.solve(1.0 * (owners == np.arange(n)[:, None]))
                yield solved[owners >= 0], owners[owners >= 0], np.nonzero(owners >= 0)[0]

        values, rows, cols = (np.concatenate(part) for part in zip(*parts(), strict=True))
        return sparse.csr_array((values, (rows, cols)), shape=(n, n))

    def given(self, theta: Array, rows: sparse.csr_array) -> Conditioned:
        """The distribution of `rows` times the new nodes."""
        spread = rows @ self._covariances(theta, np.unique(rows.indices))
        weights = -spread @ _matrix(self.grown, theta)[self.new][:, self.old]
        return Conditioned(weights, np.maximum(spread.multiply(rows).sum(axis=1), 0.0) / self.scale)

    def calibrate(
        self, fitted: Block, shown: sparse.csr_array, theta: Array, mean: Array, exact: bool
    ) -> None:
        """Set `scale`, by comparing the two priors of the fitted nodes x. `shown` @ x is the field at `old`.

        If the grown prior is the fitted one times a constant, a smooth x and a rough x give the same ratio.
        """
        own, grown, gaussian = _matrix(fitted, theta), _matrix(self.grown, theta), self._gaussian(theta)
        held = sparse.vstack([fitted.constraints, fitted.null_space]).T
        ratios = []
        for probe in (mean, np.random.default_rng(0).standard_normal(len(mean))):
            x = probe - held @ lsqr(held, probe, atol=1e-12, btol=1e-12)[0] if held.shape[1] else probe
            whole = np.zeros(self.grown.size)
            whole[self.old] = shown @ x
            whole[self.new] = -gaussian.solve((grown @ whole)[self.new])
            ratios += [x @ (own @ x) / (whole @ (grown @ whole))] * bool(x.any())
        if exact and not np.isclose(ratios[0], ratios[-1], rtol=1e-3, atol=0):
            raise InputError(
                "The new rows would change its prior for the fitted nodes, as a value off a cycle, between two "
                "steps or in a new exchangeable group does. Fit again with these rows, their responses missing."
            )
        self.scale = float(ratios[0])
