"""Expected counts by indirect standardisation, and standardised ratios."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, some
from pyinla_lite.model.frames import as_table
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior.marginal import check_level
from pyinla_lite.spatial.labels import match_labels

__all__ = ["expected_counts", "standardised_ratios"]


def expected_counts(
    data: Any,
    cases: str,
    population: str,
    *,
    strata: str | Sequence[str] = (),
    by: str | Sequence[str],
    reference: Any = None,
) -> pd.DataFrame:
    """One row for each area, with its `cases`, its `population` and `E` = Σₛ populationₛ · rateₛ.

    `data` has one or more rows for each area and stratum. `by` names the area's column, or several such as
    area and year. A stratum's rate is its cases over its population in all of `data`, so that the expected
    counts add up to the observed. `reference` is a standard population to take the rates from instead: a
    table with the same `strata`, `cases` and `population` columns. Rows with missing cases are left out of
    the rates, and their area's total is missing.
    """
    table, layers, groups = as_table(data), _names(strata), _names(by)
    if not groups or len({cases, population, "E", *groups}) < len(groups) + 3:
        raise InputError(
            "by must name the areas' column. It, cases and population must differ, and not be 'E'."
        )
    own = _columns(table, cases, population, [*layers, *groups])
    standard = (
        own if reference is None else _columns(as_table(reference, "reference"), cases, population, layers)
    )
    rates = _rates(own, standard, cases, population, layers)
    own["E"] = own[population] * rates
    areas = own.groupby(groups, sort=False, observed=True)
    totals = areas[[cases, population, "E"]].sum()
    if own[cases].hasnans:
        totals[cases] = totals[cases].where(areas[cases].count() == areas.size())
    return totals.reset_index()


def standardised_ratios(observed: Any, expected: Any, level: float = 0.95) -> pd.DataFrame:
    """`ratio` = observed/expected, with the exact Poisson interval (Garwood 1936) as `lower` and `upper`.

    The result keeps the index of a Series. It is missing where the count is, or where 0 were expected.
    """
    tail = (1 - check_level(level)) / 2
    index = next((part.index for part in (observed, expected) if isinstance(part, pd.Series)), None)
    _require_same_labels(observed, expected)
    scope = Scope(pd.DataFrame(index=range(np.size(observed)) if index is None else index), {})
    count, mean = _amounts(scope, observed, "observed", False), _amounts(scope, expected, "expected", True)
    impossible = (mean == 0) & (count > 0)
    if impossible.any():
        raise InputError(f"There are cases in {scope.rows(impossible)}, where 0 are expected.")
    mean = np.where(mean > 0, mean, np.nan)
    lower = np.where(count == 0, 0.0, special.gammaincinv(count, tail))
    upper = special.gammainccinv(count + 1, tail)
    return pd.DataFrame({"ratio": count / mean, "lower": lower / mean, "upper": upper / mean}, scope.index)


def _require_same_labels(observed: Any, expected: Any) -> None:
    """Two Series that share only some labels would otherwise be paired by position."""
    if isinstance(observed, pd.Series) and isinstance(expected, pd.Series):
        shared = observed.index.isin(expected.index)
        numbered = any(part.index.equals(pd.RangeIndex(len(part))) for part in (observed, expected))
        if shared.any() and not shared.all() and not numbered:
            raise InputError(f"expected has no value for {some(observed.index[~shared])}.")


def _names(given: str | Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _complete(scope: Scope, values: Any, name: str) -> Any:
    if pd.isna(values).any():
        raise InputError(
            f"{name!r} is missing in {scope.rows(pd.isna(values))}. Fill it in, or drop those rows."
        )
    return values


def _amounts(scope: Scope, source: Any, name: str, complete: bool) -> Array:
    values = scope.numbers(source, name, complete=False)
    if (values < 0).any():
        raise InputError(f"{name!r} is negative in {scope.rows(values < 0)}.")
    return _complete(scope, values, name) if complete else values


def _columns(table: pd.DataFrame, cases: str, population: str, keys: list[str]) -> pd.DataFrame:
    scope = Scope(table, {})
    found = pd.DataFrame(
        {key: _complete(scope, scope.column(key, key, False), key) for key in keys}, table.index
    )
    for name in (cases, population):
        values = _amounts(scope, name, name, name == population)
        found[name] = values.astype(np.int64) if (values % 1 == 0).all() else values
    impossible = ((found[cases] > 0) & (found[population] == 0)).to_numpy()
    if impossible.any():
        raise InputError(f"There are cases in {scope.rows(impossible)}, where {population!r} is 0.")
    return found


def _rates(
    own: pd.DataFrame, standard: pd.DataFrame, cases: str, population: str, strata: list[str]
) -> Array:
    """The standard's rate in each row's stratum."""
    keys = [np.zeros(len(own) + len(standard), int)]
    for name in strata:
        codes, levels = pd.factorize(np.asarray(standard[name]))
        keys.append(np.r_[codes, match_labels(own[name], pd.Index(levels), name, "the reference")])
    stratum = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    known, size = standard[cases].notna().to_numpy(), stratum.max() + 1
    counted, wanted = stratum[: len(standard)][known], stratum[len(standard) :]
    events, at_risk = (
        np.bincount(counted, standard[name][known], size)[wanted] for name in (cases, population)
    )
    lacking = (at_risk == 0) & (own[population].to_numpy() > 0)
    if lacking.any():
        which = own.loc[lacking, strata].drop_duplicates().itertuples(index=False, name=None)
        raise InputError(
            f"The strata {some(which)} have no rate: nobody with a known count is at risk in them."
        )
    return events / np.where(at_risk > 0, at_risk, 1.0)
