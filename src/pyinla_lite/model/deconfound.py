"""Remedies for spatial confounding that act on one f() term."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice
from pyinla_lite.errors import InputError, some
from pyinla_lite.formula.syntax import Node
from pyinla_lite.latent.rw2d import bounding_box
from pyinla_lite.model import rhz, spock
from pyinla_lite.model.fixed import INTERCEPT, FixedEffects
from pyinla_lite.model.functions import numeric
from pyinla_lite.model.random import Term, model_name, naming, random_term, term_name
from pyinla_lite.model.scope import Scope
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels
from pyinla_lite.spatial.sites import named_axes

REMEDIES = ("rhz", "spock", "spatial+")
FIRST_STAGE_NOTES = "notes of Spatial+"  # their key in the scope's memory


def remedy(call: Node, scope: Scope) -> str:
    """The `deconfound=` of an f() term, or 'none'."""
    if "deconfound" not in call.keywords:
        return "none"
    node = call.keywords["deconfound"]
    name = scope.outside(node)
    try:
        return choice("none" if name is None else name, "deconfound", (*REMEDIES, "none"))
    except InputError as error:
        raise node.error(str(error)) from None


def map_graph(term: Term, calls: Sequence[Node], scope: Scope) -> Graph | None:
    """The graph that the user gave a term or its source, where SPOCK fits it on other neighbours."""
    name = (term.block.source or term.block).name
    for call in calls:
        if term_name(call) == name and remedy(call, scope) == "spock":
            return scope.graph(scope.outside(call.keywords["graph"]))
    return term.graph


def remedied_term(call: Node, scope: Scope, fixed: FixedEffects, used: Array) -> Term:
    """Build an f() term. `used` marks the rows that have a likelihood."""
    with naming(call):
        return _remedied(call, scope, fixed, used)


def _remedied(call: Node, scope: Scope, fixed: FixedEffects, used: Array) -> Term:
    method, given = remedy(call, scope), call.keywords
    if "covariates" in given and method != "spatial+":
        raise InputError("covariates= chooses what deconfound='spatial+' adjusts, and applies only there.")
    if method != "none" and not set(fixed.names) - {INTERCEPT}:
        raise InputError(f"deconfound={method!r} protects covariates, and the formula has none.")
    lattice = model_name(call, scope) == "rw2d"
    # Coordinates may stay beside a graph under any remedy, so that one argument switches between them.
    for_spock = "deconfound" in given and "graph" in given and not lattice
    taken = {"deconfound", "covariates", *["coords"] * for_spock, *["graph"] * lattice}
    plain = replace(call, keywords={key: node for key, node in given.items() if key not in taken})
    overrides = _lattice_placement(call, scope) if lattice else {}
    notes = ["coords= was not needed: only SPOCK uses it."] * (for_spock and "coords" in given)
    if method == "spock":
        if not for_spock:
            raise InputError(
                "SPOCK rebuilds a neighbourhood graph, so it needs a model that has one, such as 'besag' or "
                "'bym2'. For this model use deconfound='spatial+' or 'rhz'."
            )
        overrides["graph"], notes = _spock_graph(call, scope, fixed, used)
    term = random_term(plain, scope, overrides)
    if method == "rhz":
        rows = rhz.restrictions(fixed.matrix[used], term.design[used])
        if len(rows):
            term = replace(term, block=rhz.restricted(term.block, rows))
            notes.append(
                "RHZ keeps the field orthogonal to the covariates, so their coefficients include whatever "
                "spatial variation lines up with them, and their intervals can be too narrow."
            )
        else:
            notes.append("RHZ changed nothing: the covariates have the same mean at every node.")
    elif method == "spatial+":
        notes.append(
            "Spatial+ replaced covariates by their residuals from a spatial trend (see fit.first_stage). The "
            "intervals leave out that trend's uncertainty."
        )
        notes += scope.memory.get(FIRST_STAGE_NOTES, [])
    term.component.notes = (*term.component.notes, *notes)
    return term


def _learnt(scope: Scope, key: str, compute: Callable[[], Array]) -> Array:
    """What the fitted rows settled, and rows appended for prediction must not move."""
    key = f"levels of {key}"  # like a factor's levels, it is learnt again when incomplete rows are dropped
    if key not in scope.memory:
        scope.memory[key] = compute()
    return scope.memory[key]


def _areas(call: Node, scope: Scope, graph: Graph) -> Array:
    index = scope.column(call.args[0])
    if index.ndim > 1:
        raise InputError("Its index must be one column.")
    return match_labels(index, graph.labels, call.args[0].label)


def _lattice_placement(call: Node, scope: Scope) -> dict[str, Any]:
    """The `bbox` of an rw2d term over points, and its `coords` if they are a graph's centroids."""
    given, found = call.keywords, dict[str, Any]()
    if "coords" in given:
        if "graph" in given:
            raise InputError("model='rw2d' is placed by coords= or by the centroids of graph=, not by both.")
        points = numeric(scope.column(given["coords"]))
    elif "graph" in given:
        graph = scope.graph(scope.outside(given["graph"]))
        points = spock.planar_centroids(graph)
        found["coords"] = points[_areas(call, scope, graph)]
    else:
        return found
    if "bbox" not in given:
        found["bbox"] = _learnt(scope, f"the lattice of {term_name(call)}", lambda: bounding_box(points))
    return found


def _spock_graph(call: Node, scope: Scope, fixed: FixedEffects, used: Array) -> tuple[Graph, list[str]]:
    graph = scope.graph(scope.outside(call.keywords["graph"]))
    nodes = _areas(call, scope, graph)

    def edges() -> Array:
        if "coords" in call.keywords:
            points = numeric(scope.column(call.keywords["coords"]))
            if points.ndim != 2 or points.shape[1] != 2:
                raise InputError("SPOCK needs two coordinates for each row: coords=cbind(x, y).")
            degrees = named_axes(call.keywords["coords"].label)
            if degrees and (np.abs(points[:, degrees]) <= (360, 90)).all():
                points = spock.flattened(points[:, degrees])
            centroids = spock.by_area(points, nodes, used, graph)
        else:
            try:
                centroids = spock.planar_centroids(graph)
            except InputError as error:
                raise InputError(f"SPOCK cannot apply. {error}") from None
        return spock.projected_edges(graph, centroids, spock.by_area(fixed.matrix, nodes, used, graph))

    new = Graph(graph.labels, *_learnt(scope, f"the SPOCK graph of {term_name(call)}", edges), both_ways=True)
    new.geometry, new.centroids = graph.geometry, graph.centroids
    shared = graph.adjacency.multiply(new.adjacency).nnz // 2
    notes = [f"SPOCK's graph has {new.n_edges} edges, {shared} of them among the map's {graph.n_edges}."]
    empty = graph.labels[np.bincount(nodes, minlength=graph.n) == 0]
    if len(empty):
        notes.append(f"SPOCK placed the areas with no rows ({some(empty)}) by their neighbours.")
    return new, notes
