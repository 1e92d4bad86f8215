"""The baseline hazard of `coxph`, as `control_hazard` describes it."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, flag, number, options, whole
from pyinla_lite.errors import InputError, some, warn
from pyinla_lite.latent.base import COMPONENTS, Component
from pyinla_lite.likelihoods.base import Observations
from pyinla_lite.likelihoods.lifetimes import columns
from pyinla_lite.model.block import Block
from pyinla_lite.model.fixed import INTERCEPT, FixedEffects
from pyinla_lite.model.follow_up import FollowUp, Timeline
from pyinla_lite.model.functions import factor, numeric
from pyinla_lite.model.random import Term
from pyinla_lite.model.ranks import FreeHazards, Subjects, pilot, rank_timelines
from pyinla_lite.model.response import Responses
from pyinla_lite.model.scope import Scope
from pyinla_lite.model.shorthand import SHORT_PRIOR, configured

NAME = "baseline.hazard"
_SMOOTH = ("n_intervals", "cutpoints", "scale_model", "constr", "diagonal", "hyper", *SHORT_PRIOR)
_MOST_INTERVALS = 2_000
_MOST_CHECKED = 200  # coefficients


class Baseline(NamedTuple):
    """What `coxph` adds to a model. The rank likelihood reports no baseline, so it has a block and no term."""

    follow_up: FollowUp
    block: Block
    terms: list[Term]
    fixed: FixedEffects
    notes: list[str]


class _Curves(Component):
    """One copy of a curve for each stratum. `levels` are the combinations of their sums that are held at 0."""

    constrained = True

    def __init__(self, curve: Component, count: int, levels: Array) -> None:
        lower = sparse.coo_array((curve.precision(np.zeros(1)), (curve.rows, curve.cols)))
        each = sparse.eye_array(count)
        labels = pd.Index(np.tile(curve.labels, count))
        super().__init__(labels, sparse.kron(each, lower), null_space=sparse.kron(each, curve.null_space))
        self._sums = sparse.csr_array(np.repeat(levels, curve.size, axis=1))

    def constraints(self) -> sparse.csr_array:
        return self._sums


def hazard_options(control: Any) -> dict[str, Any]:
    """Check the names in a user's `control_hazard`."""
    found = options(control, ("model", "strata_name", *_SMOOTH), "control_hazard")
    found = {"model": "rw1", **{key: value for key, value in found.items() if value is not None}}
    model = choice(found["model"], "control_hazard's model", ("rw1", "rw2", "iid", "partial"))
    idle = [key for key in {"partial": _SMOOTH, "iid": ("scale_model",)}.get(model, ()) if key in found]
    if idle:
        raise InputError(f"control_hazard's model={model!r} does not use {some(idle)}.")
    if not isinstance(found.get("strata_name", ""), str):
        raise InputError("control_hazard's strata_name must be the name of one column.")
    return found


def _strata(name: str | None, scope: Scope, used: Array) -> tuple[Array, pd.Index]:
    if name is None:
        return np.zeros(used.sum(), int), pd.Index([None])
    values = scope.column(name, "strata_name", complete=False)
    scope.require(pd.isna(values) & used, f"strata_name ({name!r})")
    levels = factor(values[used]).remove_unused_categories()
    return levels.codes.astype(int), levels.categories


def _cutpoints(control: dict[str, Any], time: Array, event: Array) -> Array:
    given, count = control.get("cutpoints", "equal"), whole(control.get("n_intervals", 15), "n_intervals")
    if isinstance(given, str):
        shares = np.linspace(0, 1, min(count, _MOST_INTERVALS + 1) + 1)[1:-1]
        equal = choice(given, "rule for cutpoints", ("equal", "quantile")) == "equal"
        inner = shares * time.max() if equal else np.quantile(time[event > 0], shares, method="lower")
    else:
        inner = np.ravel(numeric(given))
        if "n_intervals" in control:
            raise InputError("Give n_intervals or a list of cutpoints, not both.")
        if not (np.isfinite(inner).all() and (inner >= 0).all() and (np.diff(inner) > 0).all()):
            raise InputError(f"cutpoints must be rising times, unlike {some(inner, 8)}.")
    if len(inner) >= _MOST_INTERVALS:
        raise InputError(
            f"It takes up to {_MOST_INTERVALS:,} intervals. For a free hazard use model='partial'."
        )
    # Rounding must not move a time across a cutpoint, or the unit of time would matter.
    times = np.sort(time)
    below = times[np.maximum(np.searchsorted(times, inner * (1 + 1e-12)) - 1, 0)]
    edges = np.unique(np.r_[0.0, np.where(np.isclose(below, inner, rtol=1e-12, atol=0), below, inner)])
    return edges if edges[-1] >= times[-1] else np.r_[edges, times[-1]]


def _covered_levels(x: Array, stratum: Array, count: int) -> Array:
    """The combinations of the strata's levels that the fixed effects already express, in rows."""
    sizes = np.bincount(stratum, minlength=count)
    basis = linalg.orth(x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)) if x.size else x
    overlap = np.array([np.bincount(stratum, column, count) for column in basis.T]).reshape(-1, count)
    _, cosines, combinations = np.linalg.svd(overlap / np.sqrt(sizes), full_matrices=False)
    return combinations[cosines > 1 - 1e-10] / np.sqrt(sizes)


def _smooth_block(control: dict[str, Any], edges: Array, follow_up: FollowUp, x: Array) -> Block:
    count, model = len(follow_up.timelines), control["model"]
    barren = follow_up.events.reshape(count, -1).sum(axis=1) == 0
    if barren.any():
        raise InputError(
            f"No event occurs in the strata {some(follow_up.strata[barren])}. Merge or drop them."
        )
    scaling = {} if model == "iid" else {"scale_model": control.get("scale_model", True)}
    curve = COMPONENTS[model](pd.Index(edges), **scaling)
    if "constr" in control:
        levels = np.eye(count)[: count * flag(control["constr"], "constr")]
    else:
        levels = _covered_levels(x, follow_up.stratum, count)
    hypers = configured(curve.hypers, control, NAME)
    diagonal = number(control.get("diagonal", 0.0), "diagonal", 0.0)
    return Block(NAME, _Curves(curve, count, levels), hypers, True, diagonal=diagonal)


def _without_level(fixed: FixedEffects, control_fixed: Any, x: Array, members: list[Array]) -> FixedEffects:
    """Free hazards take up the intercept, and anything else that is constant within strata."""
    if any("intercept" in str(key) for key in control_fixed or ()):
        raise InputError("The partial likelihood has no intercept, so control_fixed cannot give it a prior.")
    kept = np.array([name != INTERCEPT for name in fixed.names], bool)
    names = [name for name in fixed.names if name != INTERCEPT]
    x = x[:, kept] / np.maximum(np.abs(x[:, kept]).max(axis=0), 1e-300)
    centred = x.copy()
    for rows in members:
        centred[rows] -= x[rows[0]]
    # Columns that merely repeat one another are reported when the whole design is checked.
    if names and np.linalg.matrix_rank(centred) < np.linalg.matrix_rank(x):
        culprits = [name for name, varies in zip(names, centred.any(axis=0), strict=True) if not varies]
        warn(
            f"The data cannot identify {some(culprits) or 'a combination of the coefficients'}: it is constant "
            "within strata, so the baseline hazard takes it up and the result reflects the prior. Drop it."
        )
    return replace(
        fixed,
        names=names,
        matrix=fixed.matrix[:, kept],
        mean=fixed.mean[kept],
        precision=fixed.precision[kept],
    )


def _coarse(follow_up: FollowUp, subjects: Subjects, members: list[Array], names: list[str]) -> list[str]:
    """A note if taking the hazard as constant on these intervals moves a coefficient by a standard error.

    That is judged with no frailty, by one Newton step from the maximum of the partial likelihood.
    """
    if not 0 < len(names) <= _MOST_CHECKED:
        return []
    eta, x, covariance = pilot(subjects, members)
    eta = eta[follow_up.subject]
    expected = follow_up.pieces.E * np.exp(eta + follow_up.log_hazards(eta)[follow_up.node])
    score = x.T @ (subjects.weights * (subjects.event - follow_up.by_subject(expected)))
    moves = np.nan_to_num(np.abs(covariance @ score) / np.sqrt(covariance.diagonal()))
    note = (
        "The baseline hazard changes too much within its intervals, which moves the coefficient of "
        f"{names[int(np.argmax(moves))]!r} by about {moves.max():.1f} standard errors. Use control_hazard="
        "{'cutpoints': 'quantile'}, a larger n_intervals, or {'model': 'partial'}."
    )
    return [note] * bool(moves.max() > 1)


def baseline(
    control: dict[str, Any],
    control_fixed: Any,
    scope: Scope,
    observed: Responses,
    fixed: FixedEffects,
    offset: Array,
) -> Baseline:
    """Cut each subject's follow-up into pieces, and set up the prior of the log hazard on them."""
    used, name = observed.used, control.get("strata_name")
    time, event, _, entry = columns(observed.obs.take(used))
    weights, x = None if observed.weights is None else observed.weights[used], fixed.matrix[used]
    stratum, strata = _strata(name, scope, used)
    members = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1])

    def followed(timelines: list[Timeline], constant: Array, size: int) -> FollowUp:
        cuts = [line.cut(entry[rows], time[rows]) for line, rows in zip(timelines, members, strict=True)]
        cuts = [(rows[span], k, e) for (span, k, e), rows in zip(cuts, members, strict=True)]
        subject, node, exposure = (np.concatenate(part) for part in zip(*cuts, strict=True))
        ends = event[subject] * (np.diff(subject, append=-1) != 0)
        pieces = Observations.of(ends, exposure, constant=ends * constant[subject])
        return FollowUp(timelines, strata, name, stratum, weights, subject, node, pieces, size)

    varying, each = np.ptp(x, axis=0) > 0, np.ones(len(time)) if weights is None else weights
    subjects = Subjects(entry, time, event, each, x[:, varying], offset[used])
    if control["model"] == "partial":
        fixed = _without_level(fixed, control_fixed, x, members)
        timelines, constant, notes = rank_timelines(subjects, members)
        follow_up = followed(timelines, constant, sum(len(line.edges) - 1 for line in timelines))
        return Baseline(follow_up, FreeHazards(NAME, follow_up), [], fixed, notes)
    try:
        # Kept, so that a refit without some rows has the same intervals.
        edges = scope.memory.setdefault(f"levels of {NAME}", _cutpoints(control, time, event))
        timelines = [Timeline(edges, s * len(edges)) for s in range(len(strata))]
        follow_up = followed(timelines, np.zeros(len(time)), len(strata) * len(edges))
        block = _smooth_block(control, edges, follow_up, x)
    except InputError as error:
        raise InputError(f"In control_hazard: {error}") from None
    unseen = sparse.csr_array((len(used), block.size))
    term = Term(NAME, control["model"], block, unseen, np.zeros(len(used), int), None)
    notes = _coarse(follow_up, subjects, members, list(compress(fixed.names, varying)))
    if notes and not {"n_intervals", "cutpoints"} & set(control):
        warn(notes[0])
    return Baseline(follow_up, block, [term], fixed, notes)
