"""A latent Gaussian model, as arrays: x | θ ~ N(μ, Q(θ)⁻¹) under constraints, and y | x, θ by rows."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite.errors import warn
from pyinla_lite.linalg.cholesky import Pattern, shared_analyses
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.memory import require_entries, require_factor
from pyinla_lite.linalg.subspaces import anchors, annihilated, no_rows
from pyinla_lite.model.block import Block
from pyinla_lite.model.data import Data
from pyinla_lite.model.design import Design
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.priors.hyper import Hyper

_SLOW_BORDER = 3e10  # nodes × constraints², at which one approximation takes seconds
_FEWEST_POINTS = 5  # of θ, whose moments are kept


class Given(NamedTuple):
    """What one value of the free hyperparameters settles."""

    theta: Array  # the free ones
    family: Array  # the likelihood's, fixed ones too
    precision: Array  # Q of the fields, on the pattern
    log_normaliser: float


def _slices(sizes: list[int], start: int = 0) -> list[slice]:
    return [slice(int(a), int(b)) for a, b in pairwise(np.cumsum([start, *sizes]))]


def stacked(parts: list[sparse.csr_array]) -> sparse.csr_array:
    """Each block's rows, widened to all the fields."""
    return sparse.csr_array(sparse.block_diag(parts, format="csr")) if parts else no_rows(0)


def with_copies(blocks: list[Block], parts: list[sparse.csr_array]) -> sparse.csr_array:
    """Each block's directions, widened to all the fields and carried into its copies at their initial β."""
    vectors, nodes = stacked(parts), _slices([block.size for block in blocks])
    for block, own in zip(blocks, nodes, strict=True):
        if block.source is not None:
            where = np.r_[nodes[blocks.index(block.source)]], np.r_[own]
            beta = np.full(block.size, block.hypers[0].initial)
            vectors = vectors + vectors @ sparse.csr_array((beta, where), shape=(vectors.shape[1],) * 2)
    return vectors


def _reach(blocks: list[Block], slices: list[slice]) -> list[Array]:
    """Each block's own positions, followed by those of its source."""
    return [
        np.r_[own] if block.source is None else np.r_[own, slices[blocks.index(block.source)]]
        for block, own in zip(blocks, slices, strict=True)
    ]


class LatentModel:
    """x is the blocks' nodes in turn, then the fixed effects.

    `observed` has the rows with a likelihood. `unobserved` has any others whose marginals are wanted.
    """

    default_strategy = "auto"  # what `auto` stands for
    follow_up: FollowUp | None = None  # in a Cox model, which rows are pieces of one subject

    def __init__(
        self,
        blocks: list[Block],
        fixed_mean: Array,
        fixed_precision: Array,
        observed: Design,
        unobserved: Design,
        data: Data,
        family_hypers: tuple[Hyper, ...],
        backend: str = "auto",
    ) -> None:
        self.blocks, self.observed, self.unobserved, self.data = blocks, observed, unobserved, data
        self.fixed_mean, self.fixed_precision = fixed_mean, fixed_precision
        self.nodes = _slices([block.size for block in blocks])
        self.n_field = sum(block.size for block in blocks)
        self.size = self.n_field + len(fixed_mean)

        self.all_hypers = [*family_hypers, *(hyper for block in blocks for hyper in block.hypers)]
        self.n_family = len(family_hypers)
        self.hyper_slices = _slices([len(block.hypers) for block in blocks], self.n_family)
        self.free = np.flatnonzero([not hyper.fixed for hyper in self.all_hypers])
        self.hypers = [self.all_hypers[i] for i in self.free]
        self._initial = np.array([hyper.initial for hyper in self.all_hypers])
        self.bounds = np.array([hyper.prior.bounds for hyper in self.hypers]).reshape(-1, 2).T

        self._reads = _reach(blocks, self.hyper_slices)

        # A pair of nodes in a row of the design costs about half as much as an entry of Q.
        pairs = sum((np.diff(d.z.indptr).astype(float) ** 2).sum() for d in (observed, unobserved)) / 2
        what = f"{self.n_field:,} nodes and {len(observed):,} rows"
        require_entries(sum(len(block.rows) for block in blocks) + pairs / 2, what)
        entries = [(at[b.rows], at[b.cols]) for b, at in zip(blocks, _reach(blocks, self.nodes), strict=True)]
        entries += [observed.pairs(), unobserved.pairs()]
        rows, cols = (np.concatenate(side) for side in zip(*entries, strict=True))
        order = blocks[0].component.order if len(blocks) == 1 else None
        self.pattern = Pattern(self.n_field, rows, cols, backend, order)
        *self._slots, seen, unseen = (self.pattern.slots[at] for at in _slices([len(r) for r, _ in entries]))
        observed.attach(seen)
        unobserved.attach(unseen)
        self.constraints = Constraints(stacked([block.constraints for block in blocks]), self._anchors())
        kept = 8.0 * _FEWEST_POINTS * (3 * (self.size + len(unobserved)) + 5 * len(observed))
        require_factor(self.pattern, self.constraints.columns.shape[1] + len(fixed_mean), kept)
        if self.n_field * self.constraints.count**2 > _SLOW_BORDER:
            warn(
                f"The model has {self.constraints.count:,} constraints on {self.n_field:,} nodes, and will be "
                "slow. model='knorrheld' builds a space-time interaction with few, and proper models need none."
            )

    def _anchors(self) -> Array:
        loose = with_copies(self.blocks, [block.null_space for block in self.blocks])
        if loose.shape[0] > 8:  # anchors are dense columns, so only what the data leave loose gets one
            informative = np.flatnonzero(self.data.likelihood.informative(self.data.obs))
            loose = annihilated(loose, self.observed.z[informative])
        gauge = [np.ones(b.size) if b.component.gauge is None else b.component.gauge for b in self.blocks]
        return anchors(loose, np.concatenate([np.empty(0), *gauge]))

    def complete(self, theta: Array) -> Array:
        """All hyperparameters, from the free ones."""
        full = self._initial.copy()
        full[self.free] = theta
        return full

    def log_prior(self, theta: Array) -> float:
        """log π(θ)."""
        if ((theta < self.bounds[0]) | (theta > self.bounds[1])).any():
            return -np.inf
        return float(sum(hyper.prior.log_density(t) for hyper, t in zip(self.hypers, theta, strict=True)))

    def given(self, theta: Array) -> Given:
        """The prior of x at θ."""
        full, values, total = self.complete(theta), np.zeros(len(self.pattern)), 0.0
        for block, own, slots in zip(self.blocks, self._reads, self._slots, strict=True):
            np.add.at(values, slots, block.precision(full[own]))
            total += block.log_normaliser(full[own])
        return Given(theta, full[: self.n_family], values, total)

    def slope(self, theta: Array, j: int) -> tuple[Array, float]:
        """dQ/dθⱼ on the pattern and dK/dθⱼ, for a free hyperparameter of a block."""
        full, values, total = self.complete(theta), np.zeros(len(self.pattern)), 0.0
        for block, own, slots in zip(self.blocks, self._reads, self._slots, strict=True):
            for k in np.flatnonzero(own == self.free[j]):
                change, normaliser = block.slope(full[own], int(k))
                np.add.at(values, slots, change)
                total += normaliser
        return values, total

    @cached_property
    def constant(self) -> float:
        """What `Given.log_normaliser` leaves out."""
        proper = self.fixed_precision[self.fixed_precision > 0]
        with shared_analyses(self.pattern):
            fields = sum(block.constant for block in self.blocks)
        return float((np.log(proper) - LOG_2PI).sum() / 2 + fields)

    def pull(self, given: Given, x: Array) -> tuple[float, Array]:
        """−½ (x − μ)ᵀQ(x − μ), and its gradient."""
        z, deviation = x[: self.n_field], x[self.n_field :] - self.fixed_mean
        field, fixed = self.pattern.multiply(given.precision, z), self.fixed_precision * deviation
        return -(z @ field + deviation @ fixed) / 2, -np.concatenate([field, fixed])

    def gaussian(self, given: Given, curvature: Array) -> ConstrainedGaussian:
        """The Gaussian with precision Q + AᵀCA under the constraints."""
        values = given.precision.copy()
        cross, corner = self.observed.add_gram(curvature, values, self._basis)
        if self._basis is None:
            corner.flat[:: len(corner) + 1] += self.fixed_precision
        else:
            corner += (self._basis.T * self.fixed_precision) @ self._basis
        return ConstrainedGaussian(self.pattern, values, self.constraints, cross, corner, self._basis)

    @cached_property
    def _basis(self) -> Array | None:
        """T such that XT is well conditioned, if X is not. XᵀCX loses twice the digits that X does, which
        leaves none for calendar years beside their squares, or a large column beside its twin."""
        x, prior = self.observed.x, np.diag(np.sqrt(self.fixed_precision))
        gram = x.T @ x + prior**2
        scale = np.sqrt(gram.diagonal())
        if len(gram) < 2 or not scale.all() or np.linalg.eigvalsh(gram / scale / scale[:, None])[0] > 1e-5:
            return None
        return np.linalg.inv(np.triu(np.linalg.qr(np.concatenate([x, prior]), mode="r")))

    def predictor(self, x: Array) -> Array:
        """η of the observed rows."""
        return self.observed.times(x) + self.observed.offset

    def feasible(self) -> Array:
        """An x that keeps the constraints."""
        values = np.concatenate([np.empty(0), *(block.values for block in self.blocks)])
        return np.r_[self.constraints.shortest_solution(values), self.fixed_mean]

    @cached_property
    def prior_edges(self) -> Array:
        """The off-diagonal places in the pattern where Q has an entry."""
        used = np.zeros(len(self.pattern), bool)
        for slots in self._slots:
            used[slots] = True
        used[self.pattern.diagonal] = False
        return np.flatnonzero(used)

    @cached_property
    def work(self) -> float:
        """The rough cost of one Gaussian approximation, in milliseconds. It depends on sizes alone."""
        flops = self.pattern.symbolic.flops if self.n_field else 0.0
        border = self.constraints.columns.shape[1] + len(self.fixed_mean)
        dense = (self.n_field + border) * border**2 + len(self.data) * len(self.fixed_mean) ** 2
        return (flops + dense) / 1e7 + self.n_field * (1 + border / 10) / 2e3 + len(self.data) / 5e3
