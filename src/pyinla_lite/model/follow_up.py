"""The follow-up of a Cox model's subjects, cut into pieces on which the baseline hazard is constant."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite.likelihoods.base import Observations
from pyinla_lite.likelihoods.coxph import Pieces
from pyinla_lite.model.data import Data
from pyinla_lite.model.design import Design


@dataclass(frozen=True)
class Timeline:
    """One stratum's baseline: between `edges[k]` and `edges[k + 1]` it is exp(node `first` + k) dG(t).

    G is time itself. For the rank likelihood it is a step function instead, which rises by `jumps` at the
    event times `steps`, and by 1 in all over each interval.
    """

    edges: Array
    first: int
    steps: Array | None = None
    jumps: Array | None = None

    def measure(self, time: Array) -> Array:
        """G(t)."""
        if self.steps is None or self.jumps is None:
            return time
        return np.r_[0.0, np.cumsum(self.jumps)][np.searchsorted(self.steps, time, "right")]

    def cut(self, entry: Array, time: Array) -> tuple[Array, Array, Array]:
        """For each piece of the spans (entry, time]: which span it is in, its node, and its exposure."""
        low = np.searchsorted(self.edges, entry, "right") - 1
        count = np.maximum(np.searchsorted(self.edges[:-1], time) - low, 0)
        span = np.repeat(np.arange(len(time)), count)
        k = np.arange(len(span)) - np.repeat(np.cumsum(count) - count - low, count)
        edges = self.measure(self.edges)
        exposure = np.minimum(self.measure(time)[span], edges[k + 1])
        exposure -= np.maximum(self.measure(entry)[span], edges[k])
        kept = exposure > 0
        return span[kept], self.first + k[kept], exposure[kept]


@dataclass(frozen=True)
class FollowUp:
    """The pieces of the subjects that have a likelihood.

    The latent model's observed rows are these subjects, which carry η without the baseline and add nothing to
    the likelihood, and then the pieces. The baseline is its last block.
    """

    timelines: list[Timeline]
    strata: pd.Index  # the label of each timeline
    strata_name: str | None
    stratum: Array  # of each subject
    weights: Array | None  # of each subject
    subject: Array  # of each piece
    node: Array
    pieces: Observations
    size: int  # of the baseline

    @property
    def by_rank(self) -> bool:
        """Whether the hazards are free, so that integrating them out leaves the partial likelihood."""
        return self.timelines[0].steps is not None

    @property
    def rows(self) -> slice:
        """Where the pieces are among the observed rows."""
        return slice(len(self.stratum), len(self.stratum) + len(self.subject))

    @cached_property
    def piece_weights(self) -> Array:
        return np.ones(len(self.subject)) if self.weights is None else self.weights[self.subject]

    @cached_property
    def events(self) -> Array:
        """The weighted number of events at each node."""
        return np.bincount(self.node, self.piece_weights * self.pieces.y, self.size)

    @cached_property
    def partners(self) -> Array:
        """For each node, the nodes from the first of its stratum on, as many as the longest stratum has."""
        firsts = np.array([line.first for line in self.timelines])
        sizes = np.diff(firsts, append=self.size)
        return np.minimum(np.repeat(firsts, sizes)[:, None] + np.arange(sizes.max()), self.size - 1)

    @cached_property
    def layout(self) -> tuple[sparse.csr_array, Array, Array]:
        """A matrix with an entry for each piece, in its subject's row and its node's column. Then each piece's
        flat position in a table of nodes by `partners`, and in one of those rows by `partners`."""
        starts = np.r_[np.flatnonzero(np.diff(self.subject, prepend=-1)), len(self.subject)]
        row, width = np.repeat(np.arange(len(starts) - 1), np.diff(starts)), self.partners.shape[1]
        column = self.node - self.partners[self.node, 0]
        skeleton = sparse.csr_array((np.ones(len(row)), self.node, starts), (len(starts) - 1, self.size))
        return skeleton, self.node * width + column, row * width + column

    def by_subject(self, values: Array) -> Array:
        """Sums over each subject's pieces."""
        return np.bincount(self.subject, values, len(self.stratum))

    def expanded(self, subjects: Design) -> tuple[Design, Data]:
        """The observed rows, from those of the subjects, whose last columns are the baseline's."""
        n, width = subjects.z.shape
        source = np.r_[np.arange(n), self.subject]
        baseline = sparse.csr_array(
            (np.ones(len(self.node)), (n + np.arange(len(self.node)), width - self.size + self.node)),
            shape=(len(source), width),
        )
        design = Design(subjects.z[source] + baseline, subjects.x[source], subjects.offset[source])
        y, exposure, constant = (
            np.r_[np.zeros(n), values]
            for values in (self.pieces.y, self.pieces.E, self.pieces.extra["constant"])
        )
        weights = None if self.weights is None else self.weights[source]
        return design, Data(Pieces(), Observations.of(y, exposure, constant=constant), weights)

    def log_hazards(self, eta: Array) -> Array:
        """The log baseline that makes each node's expected events equal those seen, given the pieces' η."""
        top = np.full(self.size, -np.inf)
        np.maximum.at(top, self.node, eta)
        at_risk = np.bincount(
            self.node, self.piece_weights * self.pieces.E * np.exp(eta - top[self.node]), self.size
        )
        return np.log(self.events / at_risk) - top

    def log_likelihood(self, eta: Array) -> Array:
        """Each subject's weighted term, from η at the observed rows.

        Under the rank likelihood the terms add up to the log partial likelihood less the number of events.
        """
        eta = eta[self.rows]
        if self.by_rank:
            eta = eta + self.log_hazards(eta)[self.node]
        return self.by_subject(self.piece_weights * Pieces().log_density(self.pieces, eta, np.empty(0)))
