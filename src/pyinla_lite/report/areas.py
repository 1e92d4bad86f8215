"""A fit's results by area: what the maps show, and what the GeoPackage holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite.errors import InputError
from pyinla_lite.formula.syntax import Node
from pyinla_lite.model.deconfound import map_graph
from pyinla_lite.model.functions import numeric
from pyinla_lite.model.random import Term, term_name
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels
from pyinla_lite.spatial.sites import named_axes

_COLUMNS = {"mean": "mean", "sd": "sd", "0.025quant": "lower", "0.5quant": "median", "0.975quant": "upper"}
_NEAREST = 5  # the neighbours of a site, for Moran's I


@dataclass(frozen=True)
class Areas:
    """A graph, each data row's node in it, and the f() terms that have an effect at each of its nodes.

    A term comes with the node of each row of its summary, or −1 for a row that is not an area's whole effect.
    """

    graph: Graph
    nodes: Array
    terms: list[tuple[Term, Array]]


class Risk(NamedTuple):
    """Fitted values by area, with their name and the level that `exceedance` refers to."""

    name: str
    threshold: float
    table: pd.DataFrame


def find_areas(fit: Fit, graph: Any = None, ids: Any = None) -> Areas | None:
    """The areas of the fit's first spatial term, or those of `graph`, to which `ids` ties the rows."""
    terms = [term for term in fit._model.terms if term.graph is not None]
    first = min(terms, key=lambda term: len(term.axes), default=None)
    own = first.graph if first else None
    if graph is not None and not isinstance(graph, Graph):
        raise InputError("graph must be a Graph. Build it with Graph.from_polygons(map, id='column').")
    if ids is not None:
        if graph is None:
            raise InputError("ids= ties the rows to the areas of graph=, which is not given.")
        nodes = match_labels(fit._model.scope.column(ids, "ids"), graph.labels, "ids")
    elif first and own:
        graph = graph or map_graph(first, fit._model.specification.formula.random, fit._model.scope) or own
        nodes = match_labels(own.labels[first.nodes % own.n], graph.labels, first.name)
    elif graph is not None:
        raise InputError("The model has no term with a graph, so give each row's area as ids=.")
    else:
        return _sites(fit)
    placed = [(term, _summary_nodes(term, graph)) for term in sorted(terms, key=lambda term: len(term.axes))]
    return Areas(graph, nodes, [(term, at) for term, at in placed if np.array_equal(at[term.nodes], nodes)])


def _keywords(fit: Fit, term: Term) -> Mapping[str, Node]:
    call = call_of(fit, term)
    return call.keywords if call else {}


def call_of(fit: Fit, term: Term) -> Node | None:
    """The term's f() in the formula. A Cox model's baseline has none."""
    return next(
        (call for call in fit._model.specification.formula.random if term_name(call) == term.name), None
    )


def _summary_nodes(term: Term, graph: Graph) -> Array:
    assert term.graph is not None
    size, n = len(term.component.ids), term.graph.n
    within = np.arange(size) % min((axis.stride for axis in term.axes), default=size)
    # Areas without rows may be absent from another graph. Those with rows are known to be in it.
    where = graph.labels.get_indexer(term.graph.labels)
    if (where < 0).all():
        try:
            where = match_labels(term.graph.labels, graph.labels, term.name)
        except InputError:
            return np.full(size, -1)
    return np.where(within < n, where[within % n], -1)


def _sites(fit: Fit) -> Areas | None:
    """The places of a term with `coords=`, as a graph of nearest neighbours."""
    for term in fit._model.terms:
        source = _keywords(fit, term).get("coords")
        if source is None or term.axes:
            continue
        coords = numeric(fit._model.scope.column(source))
        nodes, occupied = pd.factorize(term.nodes, sort=True)
        if coords.shape[1:] == (2,) and len(occupied) > _NEAREST:
            places = pd.DataFrame(coords[:, named_axes(source.label) or (0, 1)]).groupby(nodes).mean()
            graph = Graph.knn(places, _NEAREST, term.component.ids[occupied])
            return Areas(
                graph, nodes, [(term, pd.Index(occupied).get_indexer(range(len(term.component.ids))))]
            )
    return None


def effects(fit: Fit, areas: Areas, term: Term, nodes: Array) -> pd.DataFrame:
    """A term's effect u in each area, and P(u > 0). A repeated term has a column for each of its axes."""
    table = fit.summary_random[term.name][list(_COLUMNS)].rename(columns=_COLUMNS)
    table = table.assign(exceedance=fit.exceedance(term=term.name, scale="link").to_numpy(), **term.levels)
    return table[nodes >= 0].set_axis(areas.graph.labels[nodes[nodes >= 0]])


def risk(fit: Fit, areas: Areas, threshold: float | None = None) -> Risk | None:
    """The fitted value of each area, or None if areas have several rows or the response is a lifetime.

    An exposure is taken out whether it came as `E=` or as an offset. The threshold is 1 for a relative risk,
    and otherwise the average fitted value.
    """
    model = fit._model
    likelihood, obs, used = model.responses.likelihood, model.responses.obs, model.responses.used
    if likelihood.extra or np.bincount(areas.nodes).max() > 1:
        if threshold is not None:
            raise InputError(
                "threshold= applies to a fitted value for each area, which this model does not have."
            )
        return None
    counts = likelihood.discrete and likelihood.link.name == "log"
    exposure = np.exp(model.offset) if counts else np.ones(len(used))
    table = (
        fit.summary_fitted_values[list(_COLUMNS)]
        .rename(columns=_COLUMNS)
        .set_axis(areas.graph.labels[areas.nodes])
    )
    table = table.div(exposure, axis=0)
    level = float(np.average(table["median"][used], weights=(exposure * obs.E * obs.Ntrials)[used]))
    name = "probability" if likelihood.discrete and likelihood.link.name != "identity" else "mean"
    if counts:
        exposed = model.specification.E is not None or model.offset.any()
        # Expected counts put the average near 1; a population at risk puts it far away.
        name = (
            "count" if not exposed else "relative risk" if 0.5 <= level <= 2 else "rate per unit of exposure"
        )
    if threshold is None:
        threshold = 1.0 if name == "relative risk" else level
    table["exceedance"] = fit.exceedance(number(threshold, "threshold"), offset=not counts).to_numpy()
    return Risk(name, threshold, table)


def area_table(fit: Fit, areas: Areas, threshold: float | None = None) -> pd.DataFrame:
    """One row for each area: `fitted_*` where it has one row of data, and `effect_*` of the spatial term."""
    parts, found = [pd.DataFrame(index=areas.graph.labels)], risk(fit, areas, threshold)
    if found:
        parts.append(found.table.assign(threshold=found.threshold).add_prefix("fitted_"))
    if areas.terms:
        term = areas.terms[0][0]
        table = effects(fit, areas, *areas.terms[0])
        for levels, rows in table.groupby(list(term.levels), observed=True) if term.axes else [((), table)]:
            suffix = "".join(f"_{level}" for level in levels)
            parts.append(rows.drop(columns=list(term.levels)).add_prefix("effect_").add_suffix(suffix))
    return pd.concat([part.reindex(areas.graph.labels) for part in parts], axis=1).rename_axis("ID")
