"""Credible and predictive intervals at any level."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite._threads import chunks, numerics, thread_map
from pyinla_lite.errors import InputError
from pyinla_lite.inference.conditional import Moments
from pyinla_lite.likelihoods.links import LINKS, Link
from pyinla_lite.posterior.criteria import family_thetas
from pyinla_lite.posterior.marginal import check_level
from pyinla_lite.posterior.mixture import COLUMNS, Mixture, stacked
from pyinla_lite.posterior.predictive import Predictive, require_predictive, uncensored

if TYPE_CHECKING:
    from pyinla_lite.posterior.fit import Fit

_COLUMNS = ["mean", "lower", "upper"]
_NAMED = {
    "fixed": "marginals_fixed",
    "hyperpar": "marginals_hyperpar",
    "lincomb": "marginals_lincomb_derived",
}
_BY_ROW = ("linear_predictor", "fitted", "response")


def _shortest(mixture: Mixture, link: Link, level: float) -> Array:
    """The shortest interval, from a spline of each marginal's quantiles against their normal scores."""
    from scipy.interpolate import CubicSpline

    shares = special.expit(np.sinh(np.linspace(-3, 3, 401)))
    lower, upper = special.ndtri((1 - level) * shares), -special.ndtri((1 - level) * shares[::-1])
    scores = np.linspace(lower[0], upper[-1], 41)
    quantile = CubicSpline(scores, mixture.quantiles(special.ndtr(scores)))
    ends = link.inverse(quantile(np.array([lower, upper])))
    return ends[:, np.argmin(ends[1] - ends[0], axis=0), np.arange(len(mixture))]


def _in_pieces(function: Callable[[slice], Array], n: int, size: int) -> Array:
    return np.concatenate(thread_map(function, chunks(n, size)), axis=-1)


def _credible(weights: Array, moments: Moments, link: Link, level: float, hpd: bool) -> Array:
    def ends(piece: slice) -> Array:
        mixture = Mixture.reported(weights, *(values[:, piece] for values in moments))
        if hpd:
            return _shortest(mixture, link, level)
        return link.inverse(mixture.quantiles(np.array([1 - level, 1 + level]) / 2))

    return _in_pieces(ends, moments.mean.shape[1], max(16, 10_000 // len(weights)))


def row_moments(fit: "Fit") -> Moments:
    """The moments of every data row's η at each point of θ, with shape (points, rows)."""
    pairs = zip(stacked(fit._parts("predictor")), stacked(fit._parts("unobserved")), strict=True)
    return Moments(*(fit._model.by_row(seen, unseen) for seen, unseen in pairs))


def _responses(fit: "Fit", level: float) -> Array:
    """The mean and the interval of a new response. It is 0 with no exposure, and unknown if that is missing."""
    responses, moments = fit._model.responses, row_moments(fit)
    likelihood = responses.likelihood
    obs = responses.obs
    thetas = family_thetas(fit._model.latent, fit._posterior)
    obs = uncensored(likelihood, obs)
    known = ~np.isnan(obs.E + obs.Ntrials + obs.scale)
    rows = np.flatnonzero(known & (obs.E > 0) & (obs.Ntrials > 0))

    def summary(piece: slice) -> Array:
        part = Moments(*(values[:, rows[piece]] for values in moments))
        new = Predictive(likelihood, thetas, fit._posterior.weights[:, None], part)
        some = obs.take(rows[piece])
        return np.array([new.mean(some), *(new.quantile(some, (1 + side * level) / 2) for side in (-1, 1))])

    table = np.where(known, np.zeros((3, 1)), np.nan)
    table[:, rows] = _in_pieces(summary, len(rows), 4096)
    return table


def intervals(fit: "Fit", of: str = "fixed", level: float = 0.95, *, kind: str = "equal") -> pd.DataFrame:
    """A table of `mean`, `lower` and `upper`, with the rows of the matching summary.

    `of` is "fixed", "hyperpar", "lincomb", "linear_predictor", "fitted", the name of an f() term, or "response"
    for a new response at each row's own E, Ntrials and scale. `kind` is "equal" for equal tails, or "hpd" for
    the shortest interval. The ends for a count are counts, so its interval holds at least `level`.
    """
    level, hpd = check_level(level), choice(kind, "kind of interval", ("equal", "hpd")) == "hpd"
    terms, weights = list(fit.summary_random), fit._posterior.weights
    choice(of, "quantity", [*_NAMED, *_BY_ROW, *terms])
    if of in _NAMED:
        marginals = getattr(fit, _NAMED[of])
        rows = [[m.mean(), *(m.hpd(level) if hpd else m.interval(level))] for m in marginals.values()]
        return pd.DataFrame(np.reshape(rows, (-1, 3)), list(marginals), _COLUMNS)
    if of == "response":
        if hpd:
            raise InputError("Intervals for new responses have equal tails: leave kind='hpd' out.")
        require_predictive(fit._model.responses.likelihood, "Intervals for new responses")
        with numerics(fit._threads):
            return pd.DataFrame(_responses(fit, level).T, fit._model.index, _COLUMNS)
    link = fit._model.responses.likelihood.link if of == "fitted" else LINKS["identity"]
    if of in _BY_ROW:
        summary = fit.summary_fitted_values if of == "fitted" else fit.summary_linear_predictor
        table, moments = summary[["mean"]], row_moments(fit)
    else:
        field, where = fit._term_source(terms.index(of))
        summary = fit.summary_random[of]
        table, moments = summary.drop(columns=COLUMNS[1:]), stacked(fit._parts(field), where)
    with numerics(fit._threads):
        lower, upper = _credible(weights, moments, link, level, hpd)
    return table.assign(lower=lower, upper=upper)
