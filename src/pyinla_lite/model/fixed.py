"""Fixed effects: the design matrix with R's coding and names, and the coefficients' priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, number, options
from pyinla_lite.errors import InputError, some, unknown, warn
from pyinla_lite.formula.syntax import Node
from pyinla_lite.formula.terms import Formula
from pyinla_lite.model.functions import factor
from pyinla_lite.model.random import model_name
from pyinla_lite.model.scope import Scope

INTERCEPT = "(Intercept)"
MAX_COLUMNS = 5_000
DEFAULT_PRECISION = 0.001
_OPTIONS = ("mean", "prec", "mean_intercept", "prec_intercept", "expand_factor_strategy")


@dataclass(frozen=True)
class FixedEffects:
    """The columns X, and independent priors N(mean, 1/precision). A precision of 0 is flat."""

    names: list[str]
    matrix: Array
    mean: Array
    precision: Array


def _level_name(level: Any) -> str:
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def _variable(node: Node, scope: Scope) -> Any:
    """Numbers, or a Categorical with the levels that the first data had."""
    values, key = scope.column(node), f"levels of {node.label}"
    if values.dtype.kind in "iuf" and key not in scope.memory:
        scope.memory[f"numbers in {node.label}"] = True
        return values.astype(float)
    if f"numbers in {node.label}" in scope.memory:
        return scope.numbers(node)  # which names the text that new data have brought
    if values.dtype.kind in "mM" or values.ndim > 1:
        raise node.error(
            f"{node.label!r} holds dates, durations or a table of text. Use as.numeric() for days, or factor()."
        )
    categories = factor(values).remove_unused_categories()
    if key not in scope.memory:
        _check_factor(node, values, categories.categories)
    levels = scope.memory.setdefault(key, categories.categories)
    new = categories.categories.difference(levels, sort=False)
    if len(new):
        raise node.error(f"{node.label!r} has levels that the fit has not seen: {some(new)}.")
    return categories.set_categories(levels)


def _check_factor(node: Node, values: Any, levels: pd.Index) -> None:
    if len(levels) < 2:
        raise node.error(
            f"The factor {node.label!r} has the one level {some(levels)}, so it has no effect to fit."
        )
    if not isinstance(values, pd.Categorical) and values.dtype == object:
        stripped = levels.astype(str).str.strip()
        odd_levels = levels[(stripped == "") | stripped.duplicated(keep=False)]
        if len(odd_levels):
            warn(
                f"{node.label!r} has the levels {some(odd_levels)}, which are blank or differ only in spaces. Each "
                "is fitted as a level of its own. If a blank means missing, set it to NaN."
            )
        parsed = pd.to_numeric(levels.astype(str).str.replace(",", "."), errors="coerce")
        if parsed.notna().sum() > max(10, 0.8 * len(levels)):
            odd = f" because of {some(levels[parsed.isna()])}" * int(parsed.hasnans)
            raise node.error(
                f"{node.label!r} looks like numbers, but is text{odd}. Convert it, or write "
                f"factor({node.label}) for one coefficient for each of its {len(levels)} values."
            )


def _coded(label: str, values: Any, contrasts: bool) -> tuple[list[str], Array]:
    if isinstance(values, pd.Categorical):
        used = np.arange(int(contrasts), len(values.categories))
        return [label + _level_name(level) for level in values.categories[used]], values.codes[
            :, None
        ] == used
    if values.ndim == 1:
        return [label], values[:, None]
    return [f"{label}{i + 1}" for i in range(values.shape[1])], values


def _columns(formula: Formula, scope: Scope, all_levels: bool) -> tuple[list[str], list[Array]]:
    names = [INTERCEPT] * formula.intercept
    blocks = [np.ones((len(scope.kept), len(names)))]
    nodes = {node.label: node for term in formula.fixed for node in term}
    variables = {label: _variable(node, scope) for label, node in nodes.items()}
    earlier: list[set[str]] = []
    level_is_free = not formula.intercept
    for term in formula.fixed:
        labels = [node.label for node in term]
        term_names, block = [""], np.ones((len(scope.kept), 1))
        for label in labels:
            values, margin = variables[label], set(labels) - {label}
            is_factor = isinstance(values, pd.Categorical)
            # As in R: a factor loses its first level if the term without it is already in the model.
            contrasts = not margin or any(margin <= other for other in earlier)
            if is_factor and level_is_free:
                contrasts = level_is_free = False
            width = len(values.categories) if is_factor else values[0].size
            if len(names) + width * len(term_names) > MAX_COLUMNS:
                raise term[0].error(f"This makes over {MAX_COLUMNS:,} coefficients. Use f(..., model='iid').")
            new_names, columns = _coded(label, values, contrasts and not all_levels)
            term_names = [f"{old}:{new}" if old else new for new in new_names for old in term_names]
            block = (columns[:, :, None] * block[:, None, :]).reshape(len(block), -1)
        earlier.append(set(labels))
        names += term_names
        blocks.append(block)
    return names, blocks


def _by_name(given: Any, names: list[str], default: float, option: str, least: float) -> list[float]:
    """One number for all coefficients, or a dict by name with an optional `default`."""
    table = dict(given) if isinstance(given, Mapping) else {"default": default if given is None else given}
    for name in table:
        if name == INTERCEPT:
            raise InputError(f"Set the intercept's prior with control_fixed's {option}_intercept.")
        if name != "default" and name not in names:
            raise unknown(f"coefficient in control_fixed's {option}", name, names)
    fallback = number(table.get("default", default), f"control_fixed's {option}", least)
    return [number(table.get(name, fallback), f"control_fixed's {option}", least) for name in names]


def linear_terms(formula: Formula, scope: Scope) -> list[Node]:
    """The f() terms that are coefficients."""
    return [call for call in formula.random if model_name(call, scope) == "linear"]


def fixed_effects(formula: Formula, linear: list[Node], scope: Scope, control: Any) -> FixedEffects:
    """The formula's fixed terms, followed by the terms `f(x, model='linear')`."""
    control = options(control, _OPTIONS, "control_fixed")
    strategy = control.get("expand_factor_strategy", "model.matrix")
    names, blocks = _columns(formula, scope, choice(strategy, "strategy", ("model.matrix", "inla")) == "inla")
    slopes = names[formula.intercept :]
    mean = _by_name(control.get("mean"), slopes, 0.0, "mean", -np.inf)
    precision = _by_name(control.get("prec"), slopes, DEFAULT_PRECISION, "prec", 0.0)
    if formula.intercept:
        mean.insert(0, number(control.get("mean_intercept", 0.0), "mean_intercept"))
        precision.insert(0, number(control.get("prec_intercept", 0.0), "prec_intercept", 0.0))
    for call in linear:
        given = options(call.keywords, ("model", "mean_linear", "prec_linear"), "model='linear'")
        if len(call.args) != 1:
            raise call.error("A linear term takes one covariate.")
        values = {key: scope.evaluate(node) for key, node in given.items()}
        names.append(call.args[0].label)
        blocks.append(scope.numbers(call.args[0])[:, None])
        mean.append(number(values.get("mean_linear", 0.0), "mean.linear"))
        precision.append(number(values.get("prec_linear", DEFAULT_PRECISION), "prec.linear", 0.0))
    twice = pd.Index(names)[pd.Index(names).duplicated()]
    if len(twice):
        raise InputError(f"Two coefficients would both be named {some(twice)}. Rename or drop a column.")
    return FixedEffects(
        names, np.concatenate(blocks, axis=1, dtype=float), np.array(mean), np.array(precision)
    )


def warn_of_aliases(names: list[str], matrix: Array) -> None:
    """Name each column that is a combination of earlier ones, so that only the prior tells them apart."""
    if not matrix.size:
        return
    length = np.linalg.norm(matrix, axis=0)
    triangle: Any = np.linalg.qr(matrix / np.where(length > 0, length, 1.0), mode="r")
    basis, aliased = np.empty((len(triangle), 0)), []
    for name, column in zip(names, triangle.T, strict=True):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) < 1e-9:
            aliased.append(name)
        else:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    if aliased:
        warn(
            f"The data cannot identify {some(aliased)}: constant, or a combination of earlier columns. "
            "These coefficients, and those they repeat, reflect the prior. Drop the columns."
        )
