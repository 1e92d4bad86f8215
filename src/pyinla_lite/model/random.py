"""An f() term: from its arguments to a block of the prior and its columns of the design."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, number, options, whole
from pyinla_lite.errors import FormulaError, InputError, some, unknown
from pyinla_lite.formula.syntax import Node
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.latent.steps import evenly_spaced, warn_if_uneven
from pyinla_lite.linalg.memory import require_constraints, require_entries
from pyinla_lite.model.block import Block
from pyinla_lite.model.copies import Copy, CopyBlock
from pyinla_lite.model.functions import numeric, within_limit
from pyinla_lite.model.repeated import distinct, groups, repeated, replicates
from pyinla_lite.model.scope import MissingValues, Scope
from pyinla_lite.model.shorthand import SHORT_PRIOR, configured
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels

_REPEATS = {"group": ("ngroup", "control_group"), "replicate": ("nrep",)}
_COMMON = (
    *("model", "hyper", "constr", "extraconstr", "diagonal", "rankdef", *SHORT_PRIOR),
    *("group", *_REPEATS["group"], "replicate", *_REPEATS["replicate"]),
)
_FILLED = ("memory", "coords_text")  # for a constructor, but no options of f()
_COLUMNS = ("coords", "time", "group", "replicate")


class Axis(NamedTuple):
    """A column along which a field is repeated. The summary's rows for one level are `stride` apart from the next."""

    role: str  # "time", "group" or "replicate"
    column: Node
    levels: pd.Index
    stride: int


@dataclass(frozen=True)
class Term:
    """An f() term, built. `design` maps the block's nodes to the rows of the data."""

    name: str
    model: str
    block: Block
    design: sparse.csr_array
    nodes: Array  # each data row's position in the term's summary
    graph: Graph | None
    axes: tuple[Axis, ...] = ()

    @property
    def component(self) -> Component:
        return self.block.component

    @property
    def levels(self) -> dict[str, pd.Index]:
        """The time, group and replicate of each row of the summary, for those that the term has."""
        rows = np.arange(len(self.component.ids))
        return {axis.role: axis.levels[rows // axis.stride % len(axis.levels)] for axis in self.axes}


def model_name(call: Node, scope: Scope) -> str:
    """The `model=` of an f() term."""
    if "model" not in call.keywords:
        return "iid"
    name = scope.outside(call.keywords["model"])
    if not isinstance(name, str) or (name != "linear" and name not in COMPONENTS):
        raise call.keywords["model"].error(str(unknown("model", name, sorted([*COMPONENTS, "linear"]))))
    return COMPONENTS.spelling(name)


def term_name(call: Node) -> str:
    """The index of an f() term, or `index:time` for an interaction."""
    if not 1 <= len(call.args) <= 2:
        raise call.error("f() takes an index, then optional weights. Name its other arguments: model='iid'.")
    return call.args[0].label + (f":{call.keywords['time'].label}" if "time" in call.keywords else "")


def random_terms(calls: Sequence[Node], scope: Scope, make: Callable[[Node], Term]) -> list[Term]:
    """All of a formula's f() terms, in order but with the copies last. `make` builds one that is no copy."""
    names = [term_name(call) for call in calls]
    for i, call in enumerate(calls):
        if names[i] in names[:i]:
            raise call.error("Two f() terms have this index. Copy the column, so that each has its own name.")
    terms = {name: make(call) for name, call in zip(names, calls, strict=True) if "copy" not in call.keywords}
    return [*terms.values(), *(_copy(call, scope, terms) for call in calls if "copy" in call.keywords)]


def random_term(call: Node, scope: Scope, overrides: Mapping[str, Any] | None = None) -> Term:
    """Build `f(index, weights, model=..., ...)`, with `overrides` in place of some arguments' values.

    Any error names the term, and points at it.
    """
    with naming(call):
        return _term(call, scope, overrides or {})


def offsets(axes: Sequence[Axis], scope: Scope) -> Array:
    """How far each data row's time, group and replicate move its position in a term's summary."""
    total = np.zeros(len(scope.kept), np.int64)
    for role, column, levels, stride in axes:
        total += stride * match_labels(_one_column(column, scope), levels, column.label, f"its {role}s")
    return total


def term_design(call: Node, scope: Scope, component: Component, nodes: Array) -> sparse.csr_array:
    """The map from a component's nodes to data rows at these positions of its summary, with their weights."""
    weights = scope.numbers(call.args[1]) if len(call.args) > 1 else np.ones(len(nodes))
    design = sparse.csr_array(
        (weights, nodes, np.arange(len(nodes) + 1)), shape=(len(nodes), _shown(component))
    )
    return design if component.outputs is None else design @ component.outputs


@contextmanager
def naming(call: Node) -> Iterator[None]:
    """Make an error name this f() term, and point at it."""
    name = term_name(call)
    try:
        yield
    except (FormulaError, MissingValues):
        raise
    except InputError as error:
        raise call.error(f"In f({name}): {error}") from None


def _shown(component: Component) -> int:
    return component.size if component.outputs is None else component.outputs.shape[0]


def _one_column(node: Node, scope: Scope) -> Any:
    column = scope.column(node)
    if column.ndim > 1:
        raise InputError(f"{node.label} must be one column.")
    return column


def _read(given: Mapping[str, Node], scope: Scope, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments' values. Those that are NULL are left out."""
    arguments = {}
    for key, node in given.items():
        if key not in _COLUMNS or (node.kind == "literal" and node.value is None):
            arguments[key] = scope.outside(node)
        else:
            arguments[key] = numeric(scope.column(node)) if key == "coords" else _one_column(node, scope)
    arguments = {key: value for key, value in {**arguments, **overrides}.items() if value is not None}
    for role, keys in _REPEATS.items():
        for key in keys:
            if key in arguments and role not in arguments:
                raise InputError(f"{key.replace('_', '.')} has no effect without {role}=.")
    return arguments


def _term(call: Node, scope: Scope, overrides: Mapping[str, Any]) -> Term:
    name, model = term_name(call), model_name(call, scope)
    wanted = inspect.signature(COMPONENTS[model]).parameters
    own = [key for key in wanted if key not in _FILLED]
    given = _arguments(call, [*_COMMON, *own, *["n"] * ("values" in wanted or "graph" in wanted)], model)
    arguments = _read(given, scope, overrides)
    if "coords" in given:
        arguments["coords_text"] = given["coords"].label
    elif "coords" in wanted and wanted["coords"].default is inspect.Parameter.empty:
        raise InputError(f"model={model!r} needs coords=, such as coords=cbind(x, y).")
    index = None if "coords" in given else _one_column(call.args[0], scope)
    extra = _extra_constraints(arguments.get("extraconstr"))  # first: too many are refused at once
    component = _component(name, model, scope, index, arguments)
    nodes = component.placement
    if nodes is None:
        target = "the graph" if "graph" in wanted else "its nodes"
        nodes = match_labels(index, component.labels, call.args[0].label, target)

    axes, outers = [], {}
    if component.times is not None:
        axes.append(Axis("time", given["time"], component.times, len(component.labels)))
    if "group" in arguments:
        outers["group"] = groups(name, scope, arguments["group"], *map(arguments.get, _REPEATS["group"]))
    if "replicate" in arguments:
        outers["replicate"] = replicates(name, arguments["replicate"], arguments.get("nrep"))
    diagonal = number(arguments.get("diagonal", 0.0), "diagonal", 0.0)
    if diagonal and component.outputs is not None:
        raise InputError(f"model={model!r} is computed in another basis, so diagonal cannot apply.")
    block = Block(
        name,
        component,
        configured(component.hypers, arguments, name),
        flag(arguments.get("constr", component.constrained), "constr"),
        extra and (_on_nodes(extra[0], component), extra[1]),
        0.0 if "group" in outers else diagonal,
    )
    if "rankdef" in arguments:
        _check_rank(block, whole(arguments["rankdef"], "rankdef", 0))
    notes = component.notes
    for role, outer in outers.items():
        axes.append(Axis(role, given[role], outer.component.labels, _shown(block.component)))
        block = repeated(block, outer, diagonal)
        notes += outer.component.notes
    if axes:
        order = ", then by ".join(f"{axis.column.label} ({some(axis.levels)})" for axis in axes)
        block.component.notes = (*notes, f"Its table runs by ID, then by {order}.")
        nodes = nodes + offsets(axes, scope)
    design = term_design(call, scope, block.component, nodes)
    return Term(name, model, block, design, nodes, arguments.get("graph"), tuple(axes))


def _component(name: str, model: str, scope: Scope, index: Any, arguments: dict[str, Any]) -> Component:
    """Fill in the arguments that come from the data, and call the model's constructor."""
    make, notes = COMPONENTS[model], tuple[str, ...]()
    wanted = inspect.signature(make).parameters
    if "values" in wanted:
        values = _values(index, arguments)
        if getattr(make, "in_steps", False) and "values" in arguments:
            warn_if_uneven(values, f"The values of f({name})")
        elif getattr(make, "in_steps", False):
            values, notes = evenly_spaced(values, f"The index of f({name})")
        arguments["values"] = values
    if "memory" in wanted:  # the key's prefix has it forgotten when incomplete rows are dropped
        arguments["memory"] = scope.memory.setdefault(f"levels of f({name})", {})
    if "time" in arguments:
        arguments["time"] = distinct(arguments["time"])
        if len(arguments["time"]) < 2:
            raise InputError(f"Its time has the one level {some(arguments['time'])}, and needs two or more.")
    if "graph" in arguments:
        graph = arguments["graph"] = scope.graph(arguments["graph"])
        if "n" in arguments and whole(arguments["n"], "n") != graph.n:
            raise InputError(f"n is {arguments['n']}, but the graph has {graph.n} nodes.")
    for key, parameter in wanted.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"model={model!r} needs {key.replace('_', '.')}=.")
    component = make(**{key: arguments[key] for key in wanted if key in arguments})
    component.notes += notes
    return component


def _copy(call: Node, scope: Scope, sources: Mapping[str, Term]) -> Term:
    """Build `f(index, weights, copy='name')`. It has the source's nodes, times, groups and replicates."""
    with naming(call):
        allowed = ["copy", "hyper", "precision", "time", "group", "replicate", *SHORT_PRIOR]
        given, name = _arguments(call, allowed, "copy"), term_name(call)
        arguments = _read(given, scope, {})
        if not isinstance(arguments.get("copy"), str):
            raise InputError("copy= takes the name of another f() term, in quotes.")
        if arguments["copy"] not in sources:
            raise unknown("term to copy", arguments["copy"], list(sources))
        source = sources[arguments["copy"]]
        if source.component.placement is not None:
            raise InputError(f"f({source.name}) is placed by coords=, so it has no index to copy it by.")
        for role in ("time", "group", "replicate"):
            if (role in arguments) != any(axis.role == role for axis in source.axes):
                raise InputError(f"Give {role}= to both this copy and f({source.name}), or to neither.")
        axes = tuple(axis._replace(column=given[axis.role]) for axis in source.axes)
        index, labels = _one_column(call.args[0], scope), source.component.labels
        nodes = match_labels(index, labels, call.args[0].label, f"the nodes of f({source.name})")
        nodes = nodes + offsets(axes, scope)
        noise = number(arguments["precision"], "precision", 1e-300) if "precision" in arguments else None
        block = CopyBlock(name, source.block, configured(Copy.hypers, arguments, name), noise)
        design = term_design(call, scope, block.component, nodes)
        return Term(name, "copy", block, design, nodes, source.graph, axes)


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
    else:
        values = distinct(index)
    if len(values) < 2:
        raise InputError(f"It has the one level {some(values)}, and a random effect needs two or more.")
    require_entries(4 * len(values), f"{len(values):,} nodes")
    return values


def _check_rank(block: Block, given: int) -> None:
    """`rankdef` may count the null space alone, or the constraints outside it too."""
    null = block.component.null_space.shape[0]
    if given not in (null, block.size - block.rank):
        raise InputError(
            f"rankdef is {given}, but the null space of its precision has {null} dimensions. "
            "Leave rankdef out: the rank is worked out from the precision and the constraints."
        )


def _extra_constraints(given: Any) -> tuple[sparse.csr_array, Array] | None:
    if given is None:
        return None
    found = options(given, ("A", "e"), "extraconstr")
    if len(found) < 2:
        raise InputError("extraconstr needs both A and e, for the constraints Ax = e.")
    matrix = found["A"] if sparse.issparse(found["A"]) else np.atleast_2d(numeric(found["A"]))
    values = np.ravel(numeric(found["e"]))
    if matrix.ndim != 2 or matrix.shape[0] != len(values):
        raise InputError(
            f"extraconstr's A must have one row for each of e's {len(values)} values, but its shape is "
            f"{matrix.shape}."
        )
    require_constraints(matrix.shape[1], len(values))
    rows = sparse.csr_array(matrix, dtype=float)
    if not (np.isfinite(rows.data).all() and np.isfinite(values).all() and abs(rows).sum(axis=1).all()):
        raise InputError("extraconstr has a missing value, or a row of zeros.")
    return rows, values


def _on_nodes(rows: sparse.csr_array, component: Component) -> sparse.csr_array:
    """Constraints on the rows of a summary, as constraints on the nodes behind it."""
    if rows.shape[1] != _shown(component):
        raise InputError(
            f"extraconstr's A must have one column for each of the term's {_shown(component)} nodes, but its "
            f"shape is {rows.shape}."
        )
    if component.outputs is None:
        return rows
    # A row that the basis keeps by itself leaves only rounding, which must not pass for a constraint.
    mapped, bound = rows @ component.outputs, abs(rows) @ abs(component.outputs)
    real = abs(mapped).sum(axis=1) > 1e-9 * bound.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1.0 * real) @ mapped)
