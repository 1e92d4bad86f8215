"""Several fits of the same responses, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, shown, some, warn
from pyinla_lite.model.build import Model
from pyinla_lite.model.latent_model import with_copies
from pyinla_lite.posterior.fit import Fit


def _named(fits: Any) -> dict[Any, Fit]:
    """A list's fits are named by whichever of family and formula tells them apart."""
    values = list(fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Sequence) else [])
    if not values or not all(isinstance(fit, Fit) for fit in values):
        raise InputError("compare() takes a list of fits, or a dict of names and fits. Did one of them fail?")
    if isinstance(fits, Mapping):
        return dict(fits)
    for label in ("{0.family}", "{0.formula}", "{0.family}: {0.formula}"):
        if len(named := {label.format(fit): fit for fit in values}) == len(values):
            return named
    return dict(enumerate(values))


def _observations(model: Model) -> Array:
    """All that was observed in each row that counts, and the row's weight."""
    responses = model.responses
    obs = responses.obs
    weights = np.ones(len(responses.used)) if responses.weights is None else responses.weights
    columns = [obs.y, weights, *(obs.extra[key] for key in sorted(obs.extra))]
    return np.nan_to_num(np.array(columns)[:, responses.used])


def _matched(first: Fit, other: Fit, names: str) -> Array:
    """Where each of the first fit's observed rows is among the other's. Fits of different data are refused."""
    one, two = (fit._model for fit in (first, other))
    labels, theirs = (model.index[model.responses.used] for model in (one, two))
    refusal = f"The fits {names} are of different data, so their scores cannot be compared"
    if len(labels) != len(theirs):
        raise InputError(f"{refusal}: they use {len(labels)} and {len(theirs)} responses.")
    if one.responses.likelihood.discrete != two.responses.likelihood.discrete:
        raise InputError(
            f"The fits {names} cannot be compared: one family gives probabilities of counts, and the other densities."
        )
    if len({model.follow_up is not None and model.follow_up.by_rank for model in (one, two)}) > 1:
        raise InputError(
            f"The fits {names} cannot be compared: a partial likelihood scores the order of the times, not the times."
        )
    order = np.arange(len(labels))
    ours, others = _observations(one), _observations(two)
    if ours.shape != others.shape:
        raise InputError(f"{refusal}: only one has a survival response.")
    if labels.is_unique and theirs.is_unique and labels.isin(theirs).all():
        order = theirs.get_indexer(labels)
    differ = ~np.isclose(ours, others[:, order], rtol=1e-10, atol=0).all(axis=0)
    if differ.any():
        raise InputError(f"{refusal}: the responses or weights differ in the rows {some(labels[differ])}.")
    return order


def _flat_directions(model: Model, order: Array) -> tuple[Array, int]:
    """What a unit step along each flat direction of the prior does to these observed rows' η.

    Also the number of directions that move none of them: those of a Cox model's baseline.
    """
    latent = model.latent
    rows = latent.observed.take(order)
    flat = with_copies(latent.blocks, [block.flat for block in latent.blocks])
    seen = flat[np.flatnonzero(abs(rows.z @ flat.T).sum(axis=0))]
    effects = (rows.z @ seen.T).toarray()
    if seen.shape[0]:  # the density is 1 in orthonormal coordinates
        effects = np.linalg.solve(np.linalg.cholesky((seen @ seen.T).toarray()), effects.T).T
    return np.c_[effects, rows.x[:, latent.fixed_precision == 0]], flat.shape[0] - seen.shape[0]


def _same_flat(first: tuple[Array, int], second: tuple[Array, int]) -> bool:
    """Whether they span the same changes of η, with the same volume."""
    one, two = first[0], second[0]
    if first[1] != second[1]:
        return False
    if one.shape != two.shape or not one.size:
        return one.shape == two.shape
    change = np.linalg.lstsq(one, two, rcond=None)[0]
    return bool(
        np.abs(one @ change - two).max() <= 1e-8 * np.abs(two).max()
        and abs(np.linalg.slogdet(change)[1]) < 1e-6
    )


def compare(fits: Mapping[Any, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """One row for each fit, in the order given: DIC, WAIC, the log score and the log marginal likelihood.

    `log_score` is −Σ log CPO, so lower is better, as for `dic` and `waic`. `log_score_diff` is its distance
    from the best fit's, and `log_score_se` the standard error of that, from the rows' paired differences.
    `cpo_failures` counts unreliable rows.
    """
    named = _named(fits)
    names, first = list(named), next(iter(named.values()))
    orders = [_matched(first, fit, f"{shown(names[0])} and {shown(name)}") for name, fit in named.items()]
    flats = [_flat_directions(fit._model, order) for fit, order in zip(named.values(), orders, strict=True)]
    if unlike := [name for name, flat in zip(names, flats, strict=True) if not _same_flat(flats[0], flat)]:
        warn(
            f"The mlik of {some(unlike)} cannot be compared with that of {shown(names[0])}: their priors are flat "
            "in different directions (an intercept, or a random walk's trend). The other columns can."
        )
    logs = np.array(
        [
            fit.cpo.log_cpo[fit._model.responses.used][order]
            for fit, order in zip(named.values(), orders, strict=True)
        ]
    )
    shared = ~np.isnan(logs).any(axis=0)
    if not shared.all():
        warn(
            f"The log scores leave out {(~shared).sum()} of the rows, which some fit cannot predict from the others."
        )
    scores = -logs[:, shared]
    gaps = scores - scores[np.argmin(scores.sum(axis=1))]
    columns = {
        "dic": [fit.dic.dic for fit in named.values()],
        "dic_p_eff": [fit.dic.p_eff for fit in named.values()],
        "waic": [fit.waic.waic for fit in named.values()],
        "waic_p_eff": [fit.waic.p_eff for fit in named.values()],
        "log_score": scores.sum(axis=1),
        "log_score_diff": gaps.sum(axis=1),
        "log_score_se": np.sqrt(shared.sum() * gaps.var(axis=1, ddof=1)) if shared.sum() > 1 else np.nan,
        "mlik": [fit.mlik for fit in named.values()],
        "cpo_failures": [int(np.nansum(fit.cpo.failure)) for fit in named.values()],
    }
    return pd.DataFrame(columns, pd.Index(names))
