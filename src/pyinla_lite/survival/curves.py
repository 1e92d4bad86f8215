"""Survival curves, hazards and median times, for profiles and for groups, from joint posterior draws."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, number, whole
from pyinla_lite._seeds import generator
from pyinla_lite._threads import chunks, numerics
from pyinla_lite.errors import InputError, some
from pyinla_lite.likelihoods.lifetimes import INTERVAL, Lifetime
from pyinla_lite.model.follow_up import FollowUp
from pyinla_lite.model.frames import as_newdata
from pyinla_lite.model.functions import numeric
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior.draws import sample
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.marginal import check_level
from pyinla_lite.posterior.prediction import new_rows
from pyinla_lite.survival._checks import groups, survival_family
from pyinla_lite.survival.laws import Parametric, Proportional

KINDS = ("survival", "hazard", "cumulative_hazard")
_BATCH = 2_000_000  # numbers in one array
_BIN = 0.1  # the width in η within which a large group's subjects are merged, at a cost of 1e-4 in survival


class _Cell(NamedTuple):
    """The subjects of one group in one stratum, with the shape (draws, subjects, 1)."""

    stratum: int
    eta: Array
    log_share: Array  # of the group


class _Group(NamedTuple):
    """A mixture of subjects under a batch of draws."""

    law: Parametric | Proportional
    cells: list[_Cell]

    def _log_terms(self, time: Array) -> list[Array]:
        return [cell.log_share + self.law.log_survival(time, cell.eta, cell.stratum) for cell in self.cells]

    def log_survival(self, time: Array) -> Array:
        return np.minimum(_log_sum(self._log_terms(time)), 0.0)

    def at(self, kind: str, time: Array) -> Array:
        """One of the `KINDS`, for each draw and time."""
        if kind != "hazard":
            return np.exp(self.log_survival(time)) if kind == "survival" else -self.log_survival(time)
        alive = self._log_terms(time)
        total = _log_sum(alive)[:, None]
        rates = [self.law.log_hazard(time, cell.eta, cell.stratum) for cell in self.cells]
        return np.exp(_log_sum([a - total + rate for a, rate in zip(alive, rates, strict=True)]))

    def time_to(self, share: float, end: float) -> Array:
        """When this share has had the event, by bisection; infinite if that is after `end`."""
        target, shape = np.log1p(-share), (len(self.cells[0].eta), 1, 1)
        low, high = np.full(shape, -700.0), np.full(shape, np.log(end))
        reached = self.log_survival(np.full(shape, end)) <= target
        for _ in range(40):
            middle = (low + high) / 2
            past = (self.log_survival(np.exp(middle)) <= target)[:, None]
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.where(reached, np.exp(high[:, 0]), np.inf)


def _log_sum(terms: list[Array]) -> Array:
    joined = np.concatenate(terms, axis=1)
    return joined[:, 0] if joined.shape[1] == 1 else special.logsumexp(joined, axis=1)


def _cell(stratum: int, eta: Array, shares: Array, width: float) -> _Cell:
    place = (eta - eta.min(axis=1, keepdims=True)) / width
    count = int(min(place.max() + 1, len(shares)))
    if count < len(shares):
        bins = (place.astype(int) + count * np.arange(len(eta))[:, None]).ravel()
        mass, moment = (
            np.bincount(bins, (shares * values).ravel(), count * len(eta)).reshape(-1, count)
            for values in (np.ones_like(eta), eta)
        )
        eta, shares = np.where(mass > 0, moment / mass, eta[:, :1]), mass
    return _Cell(stratum, eta[..., None], np.log(shares)[..., None])


def _strata(follow_up: FollowUp | None, scope: Scope) -> Array:
    if follow_up is None or follow_up.strata_name is None:
        return np.zeros(len(scope.data), int)
    values = np.asarray(scope.column(follow_up.strata_name, "strata_name"))
    found = follow_up.strata.get_indexer(values)
    if (found < 0).any():
        raise InputError(f"The fit has no baseline for the strata {some(pd.unique(values[found < 0]))}.")
    return found


class _Subjects:
    """The rows that curves are wanted for, and the groups that they are averaged in."""

    def __init__(self, fit: Fit, newdata: Any, by: Any, exclude: Collection[str]) -> None:
        self.family, self.fit, model = survival_family(fit), fit, fit._model
        used, weights = model.responses.used, model.responses.weights
        if newdata is None:
            if len(exclude):
                raise InputError("exclude= applies to newdata. Pass the fit's table again as newdata.")
            self.new, (self.member, self.labels) = None, groups(by, model.scope, used)
            self.stratum = np.zeros(used.sum(), int) if model.follow_up is None else model.follow_up.stratum
            self.own = model.latent.observed.take(slice(int(used.sum())))
            weights = None if weights is None else weights[used]
        else:
            scope, weights = Scope(as_newdata(newdata), {}), None
            self.new, self.stratum = new_rows(fit, scope.data, exclude), _strata(model.follow_up, scope)
            self.member, self.labels = np.arange(len(scope.data)), scope.data.index.to_flat_index()
            if by is not None:
                self.member, self.labels = groups(by, scope, np.ones(len(scope.data), bool))
        weights = np.ones(len(self.member)) if weights is None else weights
        self.shares = weights / np.bincount(self.member, weights)[self.member]
        self.cells = pd.Series(self.member).groupby([self.member, self.stratum]).indices
        obs = model.responses.obs.take(used)
        self.last = float(np.r_[obs.y, obs.extra["time2"][obs.extra["event"] == INTERVAL]].max())

    def _predictors(self, theta: Array, x: Array, rng: np.random.Generator) -> Array:
        if self.new is None:
            return self.own.times(x.T).T + self.own.offset
        posterior, eta = self.fit._posterior, np.empty((len(x), len(self.member)))
        gaps = theta[:, None] - np.array([point.theta for point in posterior.points])
        nearest = np.argmin(((gaps @ posterior.hessian) * gaps).sum(axis=2), axis=1)
        # A group's unseen frailties move as one: exact for one new place, and too wide a band for several.
        scores = rng.standard_normal((len(x), len(self.labels)))[:, self.member]
        for k in np.unique(nearest):
            (design, noise), which = self.new.at(posterior.points[k]), nearest == k
            eta[which] = design.times(x[which].T).T + design.offset + np.sqrt(noise) * scores[which]
        return eta

    def _batches(self, count: int, width: int, rng: np.random.Generator) -> Iterator[list[_Group]]:
        model, draws = self.fit._model, sample(self.fit, count, rng)
        size = max(int(model.responses.used.sum()), len(self.member), width * min(len(self.member), 200))
        for batch in chunks(count, max(1, _BATCH // size)):
            theta, x, sharpness = draws._theta[batch], draws._x[batch], 1.0
            if isinstance(self.family, Lifetime):
                law: Parametric | Proportional = Parametric(self.family, model, theta)
                sharpness = self.family.sharpness(model.latent.complete(self.fit._posterior.mode))
            elif model.follow_up is not None:
                law = Proportional(model.follow_up, model, x, rng)
            eta, found = self._predictors(theta, x, rng), [_Group(law, []) for _ in self.labels]
            for (group, stratum), rows in self.cells.items():
                found[group].cells.append(_cell(stratum, eta[:, rows], self.shares[rows], _BIN / sharpness))
            yield found

    def summarised(
        self, function: Callable[[_Group], Array], width: int, level: float, draws: int, seed: Any
    ) -> pd.DataFrame:
        """The posterior of a function of each group, which gives `width` values for each draw."""
        tail, count = (1 - check_level(level)) / 2, whole(draws, "draws", 20)
        if count * width * len(self.labels) > 2e8:
            raise InputError(
                f"{len(self.labels):,} curves would need too much memory. Ask for fewer rows, times or draws, or "
                "average the rows with by=."
            )
        with numerics(1):
            batches = self._batches(count, width, generator(seed))
            values = np.concatenate([np.hstack([function(group) for group in found]) for found in batches])
            table = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
            for p in (tail, 0.5, 1 - tail):
                table[f"{p:.6g}quant"] = np.quantile(values, p, axis=0, method="inverted_cdf")
        return pd.DataFrame(table)


def curve(
    fit: Fit,
    newdata: Any = None,
    times: Any = None,
    kind: str = "survival",
    *,
    by: Any = None,
    exclude: Collection[str] = (),
    level: float = 0.95,
    draws: int = 4000,
    seed: Any = 0,
) -> pd.DataFrame:
    """The 'survival', 'hazard' or 'cumulative_hazard' with a pointwise band, indexed by curve and time.

    Each row of `newdata` gets a curve. With `by`, a column's name or one value a row, each group gets the
    curve of its rows' mean survival. With no `newdata` the rows are the fit's own subjects, in one group unless
    `by` is given. The f() terms named in `exclude` are set to 0. By default `times` span the follow-up.
    """
    subjects, kind = _Subjects(fit, newdata, by, exclude), choice(kind, "kind", KINDS)
    if times is None:
        times = subjects.last * np.linspace(0, 1, 101)[int(kind == "hazard") :] ** 2
    times = np.ravel(numeric(times))
    wrong = ~np.isfinite(times) | (times < 0) | ((times == 0) & (kind == "hazard"))
    if wrong.any() or not len(times):
        raise InputError(
            f"times must be at least 0, and above 0 for a hazard; not {some(times[wrong]) or 'empty'}."
        )
    if fit._model.follow_up is not None and times.max() > subjects.last:
        raise InputError(
            f"A Cox model knows nothing after the end of follow-up at {subjects.last:g}, so it cannot give the "
            f"times {some(times[times > subjects.last])}. A family such as 'weibullsurv' can extrapolate."
        )
    function = partial(_Group.at, kind=kind, time=times[None, None])
    table = subjects.summarised(function, len(times), level, draws, seed)
    return table.set_axis(pd.MultiIndex.from_product([subjects.labels, pd.Index(times, name="time")]))


def median_time(
    fit: Fit,
    newdata: Any = None,
    *,
    share: float = 0.5,
    by: Any = None,
    exclude: Collection[str] = (),
    level: float = 0.95,
    draws: int = 4000,
    seed: Any = 0,
) -> pd.DataFrame:
    """Posterior quantiles of the time by which `share` have had the event, for the rows or groups of `curve`.

    In a Cox model a time that is not reached within the follow-up is infinite.
    """
    subjects = _Subjects(fit, newdata, by, exclude)
    if not 0 < number(share, "share") < 1:
        raise InputError(f"share must lie between 0 and 1, not {share!r}.")
    end = 1e300 if fit._model.follow_up is None else subjects.last
    table = subjects.summarised(partial(_Group.time_to, share=share, end=end), 1, level, draws, seed)
    return table.drop(columns=["mean", "sd"]).set_axis(subjects.labels)
