"""Predicting rows from a fit that has not seen them: hold-out, K-fold and leave-group-out validation."""

from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, flag, whole
from pyinla_lite._seeds import generator
from pyinla_lite._threads import chunks, numerics
from pyinla_lite.errors import InlaError, InputError, warn
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.inference.record import Progress
from pyinla_lite.likelihoods.lifetimes import EVENT
from pyinla_lite.model.build import Model
from pyinla_lite.model.deconfound import map_graph
from pyinla_lite.posterior.criteria import family_thetas, theta_doubt
from pyinla_lite.posterior.group_cavities import group_cavities
from pyinla_lite.posterior.pit import with_censoring
from pyinla_lite.posterior.predictive import Predictive, require_predictive
from pyinla_lite.posterior.refit import affordable_refits, chosen_rows, refit

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit

_COLUMNS = ["observed", "predicted", "log_density", "pit", "pit_mid", "failure"]
_LARGEST_CAVITY = 200  # rows; a larger group is refitted
_LEAST_REFITS = 10  # doubtful groups that are refitted whatever the cost
_FAR_TAIL = 4.0  # sds of η, beyond which its three moments no longer give the density


@dataclass(frozen=True, repr=False)
class Validation:
    """Each row predicted without its group. `table` has the data's index, and NaN for rows not predicted.

    Its columns are the `observed` response, its `predicted` mean, its `log_density`, `pit` (P(Y ≤ y)),
    `pit_mid`, and `failure`, which is 1 where these are unreliable.
    """

    table: pd.DataFrame

    def _average(self, values: pd.Series) -> float:
        return float(values.to_numpy()[self.table["failure"].notna()].mean())

    @property
    def mspe(self) -> float:
        """The mean squared prediction error. It is NaN if a time is censored or entered late."""
        return self._average((self.table["observed"] - self.table["predicted"]) ** 2)

    @property
    def mean_log_score(self) -> float:
        """Minus the mean log predictive density: lower is better."""
        return -self._average(self.table["log_density"])

    def __repr__(self) -> str:
        failure = self.table["failure"]
        scores = f"mspe={self.mspe:.4g}, mean_log_score={self.mean_log_score:.4g}"
        return f"Validation(rows={failure.count()}, {scores}, failures={int(failure.sum())})"


def _scores(model: Model, predictive: Predictive, rows: Array, refitted: bool) -> Array:
    """The table's columns for these observed rows."""
    data = model.latent.data
    obs, weights = data.obs.take(rows), None if data.weights is None else data.weights[rows]
    log_density, shares, reach = predictive.log_density(obs, weights)
    low, high = predictive.cdf_bounds(obs, log_density if weights is None else None)
    least, most, pit = with_censoring(data, rows, low, high, log_density)
    complete = (obs.extra.get("event", EVENT) == EVENT) & (obs.extra.get("truncation", 0) == 0)
    doubtful = ~np.isfinite(log_density) | ((reach > _FAR_TAIL) & (not data.likelihood.quadratic))
    # A refit's points of θ were placed without these rows, and may not reach what one of them calls for.
    if refitted:
        doubtful |= theta_doubt(predictive.shares[:, 0], shares) > 1
    return np.array(
        [
            np.where(complete, obs.y, np.nan),
            predictive.mean(obs),
            log_density,
            pit,
            (least + most) / 2,
            doubtful,
        ]
    )


def _refit_groups(
    fit: "Fit", groups: sparse.csr_array, owner: Array, which: Array, table: Array, progress: Progress
) -> None:
    """Refit without each of these groups, and fill in the rows that it is the `owner` of."""
    for g in which:
        left = groups.indices[groups.indptr[g] : groups.indptr[g + 1]]
        own = owner[left] == g
        progress.tick(0)
        try:
            found = refit(fit, left)
        except InlaError:
            table[:-1, left[own]], table[-1, left[own]] = np.nan, 1.0
            continue
        scores = _scores(fit._model, found.predictive, left, True)
        if len(left) == 1:  # the refit knows a single row's density however far out it is
            scores[_COLUMNS.index("log_density")], scores[-1] = found.log_density, 0.0
        scores[-1] = np.maximum(scores[-1], not found.converged)
        table[:, left[own]] = scores[:, own]


def _from_cavities(
    fit: "Fit", groups: sparse.csr_array, owner: Array, which: Array, table: Array, progress: Progress
) -> Array:
    """Fill in the rows of these groups from the fit itself, and return the doubt of each."""
    model, some = fit._model.latent, groups[which]
    found = group_cavities(model, fit._posterior, some, progress)
    thetas = family_thetas(model, fit._posterior)
    entries = np.flatnonzero(owner[some.indices] == np.repeat(which, np.diff(some.indptr)))
    for piece in (entries[part] for part in chunks(len(entries), 4096)):
        moments = Moments(*(values[:, piece] for values in found.moments))
        predictive = Predictive(model.data.likelihood, thetas, found.shares[:, piece], moments)
        table[:, some.indices[piece]] = _scores(fit._model, predictive, some.indices[piece], False)
        table[-1, some.indices[piece]] = np.maximum(table[-1, some.indices[piece]], found.doubt[piece] > 1)
    doubt = np.zeros(some.nnz)
    doubt[entries] = found.doubt[entries]
    return np.maximum.reduceat(doubt, some.indptr[:-1])


def _validate(fit: "Fit", groups: sparse.csr_array, owner: Array, exact: bool, shown: bool) -> Validation:
    """`groups` marks the observed rows of each group. Row i is predicted without group `owner[i]`, unless −1."""
    model, table = fit._model, np.full((len(_COLUMNS), len(owner)), np.nan)
    wanted = np.unique(owner[owner >= 0])
    refitted = exact | (np.diff(groups.indptr)[wanted] > _LARGEST_CAVITY)
    small, again = wanted[~refitted], wanted[refitted]
    with numerics(fit._threads), closing(Progress(shown)) as progress, progress.stage("validation"):
        if len(small):
            doubt = _from_cavities(fit, groups, owner, small, table, progress)
            worst = np.argsort(-doubt, kind="stable")[
                : min((doubt > 1).sum(), max(_LEAST_REFITS, affordable_refits(fit)))
            ]
            again = np.r_[again, small[worst]]
        _refit_groups(fit, groups, owner, again, table, progress)
    table = model.by_row(table)
    if (table[-1] > 0).any():
        advice = "" if exact else " exact=True refits for every group."
        warn(
            f"The predictions of {model.scope.rows(table[-1] > 0)} are missing or unreliable: the response is far "
            f"in the tail, or the other rows say too little about it.{advice}"
        )
    return Validation(pd.DataFrame(table.T, model.index, _COLUMNS))


def _members(owner: Array, count: int | None = None) -> sparse.csr_array:
    """The matrix that marks each owner's rows."""
    rows = np.flatnonzero(owner >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (owner[rows], rows)), shape=(count or owner.max() + 1, len(owner))
    )


def _labelled(model: Model, labels: Any, name: str) -> Array:
    """Each observed row's group, from its label."""
    values = model.scope.column(labels, name, complete=False)[model.responses.used]
    if values.ndim != 1 or pd.isna(values).any():
        raise InputError(f"{name} must have one label for every row that has a response.")
    codes = pd.factorize(values)[0]
    if not codes.any():
        raise InputError(f"{name} puts every row in one group, which leaves nothing to predict it from.")
    return codes


def _neighbourhoods(model: Model, order: int, name: str | None) -> tuple[sparse.csr_array, Array]:
    """For each area, the observed rows of every area within `order` steps of it; and each row's area."""
    terms = {term.name: term for term in model.terms if term.graph is not None}
    if not terms or (name is None and len(terms) > 1):
        raise InputError(
            f"Several terms have a graph. Choose one with term=, from {list(terms)}."
            if terms
            else "neighbours= needs an f() term with a graph. Give the groups themselves instead."
        )
    term = terms[choice(name or next(iter(terms)), "term with a graph", list(terms))]
    graph = map_graph(term, model.specification.formula.random, model.scope)
    assert graph is not None
    n = graph.n
    area = term.nodes[model.responses.used] % n  # groups and replicates repeat the areas
    groups = _members(area, n)
    for _ in range(min(order, n)):
        groups = sparse.csr_array(groups + graph.adjacency @ groups).sign()
    return groups, area


def group_cv(
    fit: "Fit",
    groups: Any = None,
    *,
    neighbours: int | None = None,
    term: str | None = None,
    exact: bool = False,
    progress: bool = True,
) -> Validation:
    """Predict each row with its whole group left out.

    `groups` has a label for each row. Or `neighbours=k` leaves out the row's area and every area within k steps
    of it, in the graph of the f() term named `term`. Groups are taken out of the fit itself, and only large or
    doubtful ones are refitted, unless `exact=True`.
    """
    model = fit._model
    require_predictive(model.responses.likelihood, "Leave-group-out validation")
    if (groups is None) == (neighbours is None) or (term is not None and neighbours is None):
        raise InputError(
            "Give either groups, with a label for each row, or neighbours= (with term=, if need be)."
        )
    if groups is None:
        members, owner = _neighbourhoods(model, whole(neighbours, "neighbours", 0), term)
    else:
        owner = _labelled(model, groups, "groups")
        members = _members(owner)
    return _validate(fit, members, owner, flag(exact, "exact"), flag(progress, "progress"))


def kfold(fit: "Fit", folds: Any = 10, *, seed: Any = 0, progress: bool = True) -> Validation:
    """Refit without each fold in turn. `folds` is a number of random folds, or a label for each row."""
    model, n = fit._model, int(fit._model.responses.used.sum())
    require_predictive(model.responses.likelihood, "K-fold validation")
    if isinstance(folds, Real):
        if whole(folds, "folds", 2) > n:
            raise InputError(f"There cannot be {folds} folds, since only {n} rows have a response.")
        owner = generator(seed).permutation(n) % whole(folds, "folds")
    else:
        owner = _labelled(model, folds, "folds")
    return _validate(fit, _members(owner), owner, True, flag(progress, "progress"))


def holdout(fit: "Fit", rows: Any = 0.2, *, seed: Any = 0) -> Validation:
    """Refit once without some rows: a random share of them, a mask, or labels of the data's index."""
    model, n = fit._model, int(fit._model.responses.used.sum())
    require_predictive(model.responses.likelihood, "Hold-out validation")
    if isinstance(rows, float | np.floating):
        held = generator(seed).permutation(n) < np.round(rows * n)
    else:
        held = chosen_rows(model, rows)[model.responses.used]
    if held.all() or not held.any():
        raise InputError(
            f"Some, but not all, of the {n} rows with a response must be held out; this holds out {held.sum()}."
        )
    owner = np.where(held, 0, -1)
    return _validate(fit, _members(owner), owner, True, False)
