"""`fit_partitioned`: fit the parts of a large map apart (Orozco-Acosta, Adin and Ugarte 2021)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, whole
from pyinla_lite._threads import available_cores
from pyinla_lite.api import caller_variables, fit_specification
from pyinla_lite.errors import FitError, InputError, shown, some, unknown, warn
from pyinla_lite.formula.syntax import Node
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.inference.run import Settings
from pyinla_lite.model.build import Specification
from pyinla_lite.model.fixed import fixed_effects, linear_terms
from pyinla_lite.model.frames import as_table
from pyinla_lite.model.random import term_name
from pyinla_lite.model.response import family as read_family
from pyinla_lite.model.response import responses
from pyinla_lite.model.scope import Scope, is_by_row, snapshot
from pyinla_lite.scaleout.many import borrowed, names_in
from pyinla_lite.scaleout.merge import Part, PartitionedFit, reduced
from pyinla_lite.scaleout.split import by_metis, grown, joined_up, subgraph
from pyinla_lite.scaleout.tasks import check_executor, run_all
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels

_BY_ROW = ("E", "Ntrials", "scale", "weights", "offset")
_CONTROLS = ("control_fixed", "control_family", "control_hazard")


def fit_partitioned(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    partition: str | int,
    k: int = 1,
    executor: Any = None,
    control_inla: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    progress: bool = True,
    **arguments: Any,
) -> PartitionedFit:
    """Cut the map into parts, grow each by `k` rings of neighbours, fit them apart, and merge the results.

    `partition` is a column that names each row's part, or the number of parts for METIS to make. The map is
    the `graph=` of the formula's f() terms. `executor` is as in `fit_many`, and the other arguments are
    `inla`'s. Every part has its own coefficients and hyperparameters, so this approximates the whole fit.
    """
    for name in arguments:
        if name not in (*_BY_ROW, *_CONTROLS):
            raise unknown("argument of fit_partitioned:", name, [*_BY_ROW, *_CONTROLS, "control_inla", "k"])
    check_executor(executor)
    if not isinstance(env, Mapping | None):
        raise InputError("env must be a dict of names and values.")
    table, rings, settings = as_table(data), whole(k, "k", 0), Settings.read(control_inla)
    scope = Scope(table, {**borrowed(formula, table, caller_variables()), **(env or {})})
    specification = Specification(parse_formula(formula), family, **arguments)
    _learn(specification, scope)
    graph, nodes, calls = _map(specification, scope)
    names, part, notes = _parts(partition, scope, graph, nodes)
    threads, jobs = available_cores() if executor is None else 1, {}
    for p in np.unique(part[nodes]):
        inside = grown(graph, part == p, rings)
        rows = np.flatnonzero(inside[nodes])
        piece = _restricted(specification, scope, calls, subgraph(graph, inside), rows)
        own = part[nodes[rows]] == p, rows, term_name(calls[0]), graph.labels[part == p]
        jobs[names[p]] = partial(_fit_part, *piece, settings, threads, own)
    results = run_all(list(jobs.values()), executor, flag(progress, "progress"))
    failures = {list(jobs)[i]: failure for i, failure in results.failures.items()}
    if failures:
        name, failure = next(iter(failures.items()))
        if len(failures) == len(jobs):
            raise failure.error if isinstance(failure.error, InputError) else FitError(str(failure))
        notes.append(
            f"The parts {some(failures)} could not be fitted, so their rows and the criteria are NaN. "
            f"In {shown(name)}: {failure}"
        )
        warn(notes[-1])
    heard = {name: caught for name, caught in zip(jobs, results.warnings, strict=True) if caught}
    if heard:
        notes.append(f"The parts {some(heard)} gave warnings. The first: {next(iter(heard.values()))[0]}")
        warn(notes[-1])
    fitted = {name: result for name, result in zip(jobs, results, strict=True) if name not in failures}
    owner = pd.Series(names[part], graph.labels, name="part")
    return PartitionedFit(formula, table.index, term_name(calls[0]), owner, fitted, failures, heard, notes)


def _fit_part(specification: Specification, scope: Scope, settings: Settings, threads: int, own: Any) -> Part:
    return reduced(fit_specification(specification, scope, settings, threads, False), *own)


def _learn(specification: Specification, scope: Scope) -> None:
    """Check the response and covariates once. Every part then codes factors and scale(x) as the whole does."""
    formula, name = specification.formula, specification.family
    likelihood = read_family(name, specification.control_family)[0]
    responses(formula.response, scope, name, likelihood, {a: getattr(specification, a) for a in _BY_ROW[:-1]})
    fixed_effects(formula, linear_terms(formula, scope), scope, specification.control_fixed)
    for call in formula.random:
        if "deconfound" in call.keywords:
            raise call.error(
                "A remedy for confounding concerns the whole map, so it cannot be fitted in parts."
            )
        if "coords" not in call.keywords:
            for node in call.args:
                scope.column(node)
    for node in formula.offsets:
        scope.numbers(node)


def _map(specification: Specification, scope: Scope) -> tuple[Graph, Array, list[Node]]:
    """The graph, each row's node in it, and the terms that use it; first any that adds one effect an area."""
    calls = [call for call in specification.formula.random if "graph" in call.keywords and call.args]
    if not calls:
        raise InputError("The formula has no f() term with graph=, so there is no map to cut.")
    calls.sort(
        key=lambda call: len(call.args) > 1 or bool({"time", "group", "replicate"} & call.keywords.keys())
    )
    graphs = [scope.graph(scope.outside(call.keywords["graph"])) for call in calls]
    first = graphs[0]
    nodes = match_labels(scope.column(calls[0].args[0]), first.labels, calls[0].args[0].label)
    for call, graph in zip(calls[1:], graphs[1:], strict=True):
        same = graph.labels.equals(first.labels) and not (graph.adjacency != first.adjacency).nnz
        if (
            not same
            or (match_labels(scope.column(call.args[0]), graph.labels, term_name(call)) != nodes).any()
        ):
            raise call.error("Every term with graph= must use the same graph, and the same area in each row.")
    return first, nodes, calls


def _parts(partition: Any, scope: Scope, graph: Graph, nodes: Array) -> tuple[pd.Index, Array, list[str]]:
    """The parts' names, and the part of each area."""
    if isinstance(partition, Real):
        count = whole(partition, "partition")
        if count > graph.n // 2:
            raise InputError(f"{graph.n} areas cannot make {count} parts of two or more.")
        return pd.RangeIndex(1, count + 1), joined_up(graph, by_metis(graph, count)), []
    codes, names = pd.factorize(scope.column(partition, "partition"), sort=True)
    given = np.full(graph.n, -1)
    given[nodes] = codes
    if (split := given[nodes] != codes).any():
        raise InputError(
            f"The areas {some(graph.labels[np.unique(nodes[split])])} have rows in several parts."
        )
    part = joined_up(graph, given)
    moved = graph.labels[(part != given) & (given >= 0)]
    notes = [
        f"The areas {some(moved)} are cut off from the rest of their part, and joined a neighbouring one."
    ]
    return pd.Index(np.asarray(names)), part, notes * bool(len(moved))


def _restricted(
    specification: Specification, scope: Scope, calls: list[Node], graph: Graph, rows: Array
) -> tuple[Specification, Scope]:
    """The model on some rows and their graph, with nothing else that a worker would have to be sent."""

    def cut(value: Any) -> Any:
        if not is_by_row(value, len(scope.data)):
            return value
        value = scope._aligned(value)
        return [value[i] for i in rows] if isinstance(value, list | tuple) else value.take(rows, axis=0)

    def on_part(call: Node) -> Node:
        if call not in calls:
            return call
        keywords = {key: node for key, node in call.keywords.items() if key != "n"}
        return replace(
            call, keywords={**keywords, "graph": replace(keywords["graph"], kind="literal", value=graph)}
        )

    formula = specification.formula
    formula = replace(formula, random=tuple(map(on_part, formula.random)))
    arguments = {name: cut(getattr(specification, name)) for name in _BY_ROW}
    nodes = [
        formula.response,
        *formula.offsets,
        *formula.random,
        *(node for term in formula.fixed for node in term),
    ]
    used = {name for node in nodes for name, _ in names_in(node)} | {
        a for a in arguments.values() if isinstance(a, str)
    }
    env = {name: cut(value) for name, value in scope.env.items() if name in used or callable(value)}
    table = pd.DataFrame(scope.data.loc[:, scope.data.columns.isin(used)].iloc[rows])
    memory = snapshot(scope.memory)
    return replace(specification, formula=formula, **arguments), Scope(table, env, memory=memory)
