"""`fit_many`: a list of models or data sets, for model searches, cross-validation and simulation studies."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import pandas as pd

from pyinla_lite._options import flag
from pyinla_lite.api import caller_variables, inla
from pyinla_lite.errors import FormulaError, InputError, some, unknown, warn
from pyinla_lite.formula.syntax import Node, parse
from pyinla_lite.scaleout.tasks import Results, check_executor, run_all

_ARGUMENTS = [name for name, p in inspect.signature(inla).parameters.items() if p.kind != p.VAR_KEYWORD]


def fit_many(
    models: Iterable[Any],
    *,
    executor: Any = None,
    reduce: Callable[[Any], Any] | None = None,
    progress: bool = True,
    **shared: Any,
) -> Results:
    """Fit each model, and return a list of the fits in order, with a `Failure` for each that raised an error.

    A model is a formula, a DataFrame, or a dict of `inla`'s arguments; `shared` gives the other arguments.
    It may also be a function of no arguments, such as one that simulates data and fits them.
    `executor` is a `concurrent.futures` executor or a Dask `Client`; without one the fits run in turn.
    `reduce(fit)` runs where the fit was made, and its value is returned in place of the fit.
    Each model's warnings are in the list's `warnings`, and one warning here says that there are some.
    """
    if isinstance(models, str | Mapping | pd.DataFrame) or not isinstance(models, Iterable):
        raise InputError("models must be a list of formulas, of DataFrames or of dicts of inla's arguments.")
    if reduce is not None and not callable(reduce):
        raise InputError("reduce must be a function of one fit, such as lambda fit: fit.summary_fixed.")
    check_executor(executor)
    caller, models = caller_variables(), list(models)
    if shared and models and all(map(callable, models)):
        raise InputError(
            f"The models are functions, which take no arguments, so {some(shared)} cannot apply."
        )
    defaults = {"progress": False, "num_threads": None if executor is None else 1, **shared}
    calls = [
        model if callable(model) else partial(inla, **_arguments(i, model, defaults, caller))
        for i, model in enumerate(models)
    ]
    if reduce is not None:
        calls = [partial(_reduced, call, reduce) for call in calls]
    results = run_all(calls, executor, flag(progress, "progress"))
    _announce(results)
    return results


def _reduced(call: Callable[[], Any], reduce: Callable[[Any], Any]) -> Any:
    return reduce(call())


def _arguments(i: int, model: Any, shared: dict[str, Any], caller: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(model, str):
        model = {"formula": model}
    elif isinstance(model, pd.DataFrame) or hasattr(model, "to_pandas"):
        model = {"data": model}
    elif not isinstance(model, Mapping):
        raise InputError(
            f"Model {i} is a {type(model).__name__}; it must be a formula, a DataFrame, a dict of inla's "
            "arguments or a function."
        )
    arguments = {**shared, **model}
    for name in arguments:
        if name not in _ARGUMENTS:
            raise unknown(f"argument of model {i}:", name, _ARGUMENTS)
    for name in ("formula", "data"):
        if name not in arguments:
            raise InputError(f"Model {i} has no {name}. Give {name}= to fit_many, or in the model's dict.")
    envs: list[Any] = [{} if source.get("env") is None else source["env"] for source in (shared, model)]
    if not all(isinstance(env, Mapping) for env in envs):
        raise InputError("env must be a dict of names and values.")
    arguments["env"] = {**borrowed(arguments["formula"], arguments["data"], caller), **envs[0], **envs[1]}
    return arguments


def names_in(node: Node, is_option: bool = False) -> Iterator[tuple[str, bool]]:
    """Each name in an expression, and whether it stands alone as an option of f()."""
    if node.kind == "name":
        yield node.value, is_option
    for child in node.args:
        yield from names_in(child)
    for child in node.keywords.values():
        yield from names_in(child, node.value == "f")


def borrowed(formula: Any, data: Any, caller: Mapping[str, Any]) -> dict[str, Any]:
    """The caller's variables that a formula names, which a worker could not see."""
    columns = data if isinstance(data, Mapping) else getattr(data, "columns", ())
    with suppress(FormulaError):  # the fit itself reports it
        return {
            name: caller[name]
            for name, is_option in (names_in(parse(formula)) if isinstance(formula, str) else ())
            if name in caller
            and (is_option or name not in columns)
            and not (callable(caller[name]) or isinstance(caller[name], ModuleType))
        }
    return {}


def _announce(results: Results) -> None:
    failures, warned = results.failures, [i for i, caught in enumerate(results.warnings) if caught]
    if failures:
        warn(
            f"{len(failures)} of {len(results)} fits failed, at positions {some(failures)}; each has a Failure "
            f"in its place. The first: {next(iter(failures.values()))}"
        )
    if warned:
        warn(
            f"{len(warned)} of {len(results)} fits gave warnings, at positions {some(warned)}; they are in the "
            f"result's warnings. The first: {results.warnings[warned[0]][0]}"
        )
