"""An f() term: from its arguments to a block of the prior and its columns of the design."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, number, options, whole
from pyinla_lite.errors import FormulaError, InputError, some, unknown
from pyinla_lite.formula.syntax import Node
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.model.block import Block
from pyinla_lite.model.functions import numeric, within_limit
from pyinla_lite.model.scope import MissingValues, Scope
from pyinla_lite.priors.hyper import configure
from pyinla_lite.spatial.graph import Graph, as_graph
from pyinla_lite.spatial.labels import match_labels

_SHORT_PRIOR = ("prior", "param", "initial", "fixed")
_COMMON = ("model", "hyper", "constr", "extraconstr", "diagonal", *_SHORT_PRIOR)


@dataclass(frozen=True)
class Term:
    """An f() term, built. `design` maps the block's nodes to the rows of the data."""

    name: str
    model: str
    block: Block
    design: sparse.csr_array
    nodes: Array  # each data row's position in the term's summary
    graph: Graph | None

    @property
    def component(self) -> Component:
        return self.block.component


def model_name(call: Node, scope: Scope) -> str:
    """The `model=` of an f() term."""
    if "model" not in call.keywords:
        return "iid"
    name = scope.outside(call.keywords["model"])
    if not isinstance(name, str) or (name != "linear" and name not in COMPONENTS):
        raise call.keywords["model"].error(str(unknown("model", name, sorted([*COMPONENTS, "linear"]))))
    return name


def random_term(call: Node, scope: Scope, overrides: Mapping[str, Any] | None = None) -> Term:
    """Build `f(index, weights, model=..., ...)`, with `overrides` in place of some arguments' values.

    Any error names the term, and points at it.
    """
    if not 1 <= len(call.args) <= 2:
        raise call.error("f() takes an index, then optional weights. Name its other arguments: model='iid'.")
    try:
        return _term(call, scope, overrides or {})
    except (FormulaError, MissingValues):
        raise
    except InputError as error:
        raise call.error(f"In f({call.args[0].label}): {error}") from None


def _term(call: Node, scope: Scope, overrides: Mapping[str, Any]) -> Term:
    name, model = call.args[0].label, model_name(call, scope)
    wanted = inspect.signature(COMPONENTS[model]).parameters
    given = _arguments(call, [*_COMMON, *wanted, *["n"] * ("values" in wanted)], model)
    arguments = {key: scope.outside(node) for key, node in given.items() if key not in ("coords", "model")}
    arguments = {key: value for key, value in {**arguments, **overrides}.items() if value is not None}
    index = None
    if "coords" in given:
        arguments["coords"] = numeric(scope.column(given["coords"]))
    else:
        index = scope.column(call.args[0])
        if index.ndim > 1:
            raise InputError("Its index must be one column.")
    if "values" in wanted:
        arguments["values"] = _values(index, arguments)
    if "graph" in arguments:
        arguments["graph"] = as_graph(arguments["graph"])
    for key, parameter in wanted.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"model={model!r} needs {key.replace('_', '.')}=.")
    component = COMPONENTS[model](**{key: arguments[key] for key in wanted if key in arguments})

    nodes = component.placement
    if nodes is None:
        nodes = match_labels(index, component.labels, name, "the graph" if "graph" in wanted else "its nodes")
    weights = scope.numbers(call.args[1]) if len(call.args) > 1 else np.ones(len(nodes))
    shape = len(nodes), component.size if component.outputs is None else component.outputs.shape[0]
    design = sparse.csr_array((weights, nodes, np.arange(len(nodes) + 1)), shape=shape)
    block = Block(
        name,
        component,
        configure(component.hypers, _hyper(arguments), name),
        flag(arguments.get("constr", component.constrained), "constr"),
        _extra_constraints(arguments.get("extraconstr"), component.size),
        number(arguments.get("diagonal", 0.0), "diagonal", 0.0),
    )
    design = design if component.outputs is None else design @ component.outputs
    return Term(name, model, block, design, nodes, arguments.get("graph"))


def _arguments(call: Node, allowed: list[str], model: str) -> dict[str, Node]:
    for key, node in call.keywords.items():
        if key.replace(".", "_") not in allowed:
            spelt = sorted(name.replace("_", ".") if "." in key else name for name in allowed)
            raise node.error(str(unknown(f"option of model={model!r}:", key, spelt)))
    return options(call.keywords, allowed, "f()")


def _values(index: Any, arguments: Mapping[str, Any]) -> pd.Index:
    """The nodes: as given, or 1..n, or a factor's levels, or the sorted distinct values."""
    if "values" in arguments:
        values = pd.Index(np.ravel(arguments["values"]))
        if not values.is_unique or values.hasnans:
            raise InputError(
                f"values must be distinct, unlike {some(values[values.duplicated() | values.isna()])}."
            )
        if "n" in arguments and arguments["n"] != len(values):
            raise InputError(f"n is {arguments['n']}, but there are {len(values)} values.")
    elif "n" in arguments:
        values = numbered(within_limit(whole(arguments["n"], "n")))
    elif isinstance(index, pd.Categorical):
        values = pd.CategoricalIndex(index.categories, index.categories)
    else:
        values = pd.Index(pd.factorize(index, sort=True)[1])
    if len(values) < 2:
        raise InputError(f"It has the one level {some(values)}, and a random effect needs two or more.")
    return values


def _hyper(arguments: Mapping[str, Any]) -> Any:
    """`hyper=`, or R-INLA's shorthand for the first hyperparameter."""
    short = {key: arguments[key] for key in _SHORT_PRIOR if key in arguments}
    if short and "hyper" in arguments:
        raise InputError(f"Put {some(short)} inside hyper=, not beside it.")
    return {"theta1": short} if short else arguments.get("hyper")


def _extra_constraints(given: Any, size: int) -> tuple[sparse.csr_array, Array] | None:
    if given is None:
        return None
    found = options(given, ("A", "e"), "extraconstr")
    if len(found) < 2:
        raise InputError("extraconstr needs both A and e, for the constraints Ax = e.")
    matrix = found["A"] if sparse.issparse(found["A"]) else np.atleast_2d(numeric(found["A"]))
    values = np.ravel(numeric(found["e"]))
    if matrix.shape != (len(values), size):
        raise InputError(
            f"extraconstr's A must have one row for each of e's {len(values)} values and one column for each "
            f"of the term's {size} nodes, but its shape is {matrix.shape}."
        )
    rows = sparse.csr_array(matrix, dtype=float)
    if not (np.isfinite(rows.data).all() and np.isfinite(values).all() and abs(rows).sum(axis=1).all()):
        raise InputError("extraconstr has a missing value, or a row of zeros.")
    return rows, values
