"""The rank (partial) likelihood, as a Poisson model with a free log hazard at each event time.

With a flat prior on each log hazard, integrating it out leaves Cox's partial likelihood with Breslow's ties.
Laplace's method does that integral exactly, but for a factor that depends on the number of events alone.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite.latent.base import Component
from pyinla_lite.model.block import Block
from pyinla_lite.model.follow_up import FollowUp, Timeline

MOST_PIECES = 400_000  # above this, neighbouring event times share a free level
_MOST_TURNOVER = 0.05  # the share of a risk set that may come or go under one level
_MOST_STRATA = 200  # whose levels are each looked at for flat directions


class RiskSets:
    """Who is at risk at each event time of one stratum."""

    def __init__(self, entry: Array, time: Array, event: Array, weights: Array) -> None:
        self.died, self.weights = event * weights, weights
        self.steps, member = np.unique(time[event > 0], return_inverse=True)
        self.deaths = np.bincount(member, self.died[event > 0])
        self.start, self.stop = (np.searchsorted(self.steps, t, "right") for t in (entry, time))

    def total(self, values: Array) -> Array:
        """Sums over those at risk. They are added up from the last time, where the fewest are left."""
        size = len(self.steps) + 1
        leaving = np.bincount(self.stop, values, size) - np.bincount(self.start, values, size)
        return np.cumsum(leaving[::-1])[::-1][1:]

    def alike(self, turnover: float) -> Array:
        """Number the runs of event times over which at most this share of the risk set comes or goes."""
        moves = np.bincount(np.r_[self.start, self.stop], minlength=len(self.steps) + 1)[:-1]
        shares = moves / self.total(np.ones(len(self.start)))
        return np.unique(np.floor(np.cumsum(shares) / turnover), return_inverse=True)[1]

    def breslow(self, eta: Array) -> tuple[Array, Array]:
        """Each subject's relative risk, and the hazard at each event time that goes with those."""
        risk = self.weights * np.exp(np.maximum(eta - eta.max(initial=-np.inf), -300))
        own = np.bincount(self.stop[self.died > 0] - 1, risk[self.died > 0])  # a floor against rounding
        return risk, self.deaths / np.maximum(self.total(risk), own)

    def expansion(self, x: Array, eta: Array) -> tuple[float, Array, Array]:
        """The log partial likelihood up to a constant, and its score and information for the columns x."""
        risk, hazard = self.breslow(eta)
        reached = np.r_[0.0, np.cumsum(hazard)]
        expected = risk * (reached[self.stop] - reached[self.start])
        means = np.array([self.total(risk * column) for column in x.T]).reshape(-1, len(hazard))
        means *= hazard / self.deaths
        value = self.died @ np.log(risk) + self.deaths @ np.log(hazard)
        return value, x.T @ (self.died - expected), (x.T * expected) @ x - (means * self.deaths) @ means.T


class Subjects(NamedTuple):
    """The subjects that have a likelihood."""

    entry: Array
    time: Array
    event: Array
    weights: Array
    x: Array
    offset: Array


def _risk_sets(subjects: Subjects, members: list[Array]) -> list[RiskSets]:
    return [RiskSets(*(column[m] for column in subjects[:4])) for m in members]


def pilot(subjects: Subjects, members: list[Array]) -> tuple[Array, Array, Array]:
    """At the maximum of the partial likelihood with no frailty: η, the standardised x, and its covariance."""
    sets, x = _risk_sets(subjects, members), subjects.x - subjects.x.mean(axis=0)
    x /= np.maximum(x.std(axis=0), 1e-300)
    eta, best, change, covariance = subjects.offset, -np.inf, np.zeros(len(x)), np.eye(x.shape[1])
    for _ in range(60):
        trial = eta + change
        parts = [s.expansion(x[m], trial[m]) for s, m in zip(sets, members, strict=True) if len(s.steps)]
        value, score, information = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        if not value >= best:
            change /= 2
            continue
        covariance = np.linalg.inv(information + 1e-6 * np.eye(len(score)))
        step = covariance @ score
        eta, best, change = trial, value, x @ step
        if step @ score < 1e-8:
            break
    return eta, x, covariance


def rank_timelines(subjects: Subjects, members: list[Array]) -> tuple[list[Timeline], Array, list[str]]:
    """Each stratum's timeline, each subject's constant, and notes. `members` lists each stratum's subjects."""
    sets = _risk_sets(subjects, members)
    pieces = sum(int((s.stop - s.start).sum()) for s in sets)
    pooled = pieces > MOST_PIECES
    eta = pilot(subjects, members)[0] if pooled else np.zeros(len(subjects.time))
    turnover = min((len(eta) + np.count_nonzero(subjects.entry)) / MOST_PIECES, _MOST_TURNOVER)
    timelines, constant, first = [], np.zeros(len(eta)), 0
    for risk_sets, rows in zip(sets, members, strict=True):
        steps, hazard = risk_sets.steps, risk_sets.breslow(eta[rows])[1]
        level = risk_sets.alike(turnover) if pooled else np.arange(len(steps))
        jumps = hazard / np.bincount(level, hazard)[level]
        timelines.append(Timeline(np.r_[0.0, steps[np.diff(level, append=-1) != 0]], first, steps, jumps))
        first += len(timelines[-1].edges) - 1
        # With this, the likelihood at the best hazards is the partial likelihood over e for each event.
        died = risk_sets.died > 0
        constant[rows[died]] = np.log(jumps / risk_sets.deaths)[risk_sets.stop[died] - 1]
    note = (
        f"To bound the work, the {sum(len(s.steps) for s in sets)} event times share {first} free hazard levels, "
        "within which the hazards keep the ratios of Breslow's estimate with no frailty."
    )
    return timelines, constant, [note] * pooled


class _Free(Component):
    hypers = ()
    scaled_by = None

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return (0.0,)


class FreeHazards(Block):
    """The flat prior of the log hazards, scaled so that the evidence is that of the partial likelihood."""

    def __init__(self, name: str, follow_up: FollowUp) -> None:
        size, self._events = follow_up.size, follow_up.events
        # Every direction is flat, but only a stratum's level can trade off against another term.
        starts = np.unique([line.first for line in follow_up.timelines] + [size])
        starts = starts if len(starts) <= _MOST_STRATA else starts[[0, -1]]
        levels = sparse.csr_array((np.ones(size), np.arange(size), starts))
        ends = pd.Index(np.concatenate([line.edges[1:] for line in follow_up.timelines]))
        super().__init__(name, _Free(ends, sparse.eye_array(size), null_space=levels), (), False)

    @cached_property
    def constant(self) -> float:
        """Less the log of what Laplace's method gives for the hazards' integrals."""
        return float((self._events + (np.log(self._events) - LOG_2PI) / 2).sum())
