"""`pyinla-lite fit`: from a table and a map to a summary and a folder of results."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.api import inla
from pyinla_lite.cli.results import check_folder, write_results
from pyinla_lite.errors import InputError, noting, some, unknown, warn
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.report.areas import find_areas
from pyinla_lite.spatial.graph import Graph
from pyinla_lite.spatial.labels import match_labels
from pyinla_lite.tables.read import read_table

CONTROLS = ("control_fixed", "control_family", "control_inla", "control_hazard")
_READING = ("sheet", "encoding", "separator", "decimal", "header", "skip", "text")
_GRAPH_FILES = ("", ".graph", ".gal", ".adj", ".dat", ".txt", ".gra", ".inla", ".bin", ".gz")
NOT_CONVERGED = 3


def fit(options: Namespace) -> int:
    """Run the command, and return its status."""
    if options.out is not None:
        check_folder(Path(options.out), options.force, [options.data, options.graph])
    indices, heard = _graph_indices(options.formula), list[str]()
    with noting(heard):
        data = read_table(options.data, **{name: getattr(options, name) for name in _READING})
        graph = _graph(options, data, indices)
        ids = None if graph is None or indices else _areas_of_rows(data, options.id, graph)
    result = inla(
        options.formula,
        data,
        options.family,
        env={} if graph is None else {"g": graph},
        num_threads=options.threads,
        progress=sys.stderr.isatty(),
        **{name: getattr(options, name) for name in ("E", "Ntrials", "weights", "na_action", *CONTROLS)},
    )
    result._model.notes.extend(message for message in heard if message not in result._model.notes)
    print(result)
    if options.out is None:
        print("\nNothing was saved. Add --out DIR for tables, the saved fit and a report.", file=sys.stderr)
    else:
        written = write_results(result, data, find_areas(result, graph, ids), Path(options.out))
        print(f"\nWrote to {options.out}: {', '.join(written)}")
    return 0 if result.convergence.converged else NOT_CONVERGED


def _graph_indices(formula: str) -> list[str]:
    """The index of each f() term that has graph=g."""
    return [
        call.args[0].label
        for call in parse_formula(formula).random
        if call.args and "graph" in call.keywords and call.keywords["graph"].label == "g"
    ]


def _areas_of_rows(data: pd.DataFrame, column: str | None, graph: Graph) -> pd.Index:
    """Each row's label in a graph that serves only for maps and Moran's I."""
    if column is None or column not in data:
        raise InputError(
            "The formula does not use the graph. Add a term such as f(area, model='bym2', graph=g); or, to use "
            "it only for maps and Moran's I, name with --id a column of areas that DATA has."
        )
    return graph.labels[match_labels(data[column], graph.labels, column)]


def _graph(options: Namespace, data: pd.DataFrame, indices: list[str]) -> Graph | None:
    if options.graph is None:
        if hasattr(data, "crs") and (indices or options.id):
            return _from_polygons(data, options, indices)
        if indices or options.id or options.contiguity:
            raise InputError("The graph g is not given. Add --graph FILE, with a graph file or polygons.")
        return None
    if Path(options.graph).suffix.lower() not in _GRAPH_FILES or Path(options.graph).is_dir():
        return _from_polygons(read_table(options.graph), options, indices)
    if options.contiguity or (indices and options.id not in (None, *indices)):
        raise InputError(f"--id and --contiguity describe polygons, but {options.graph!r} is a graph file.")
    return Graph.read(options.graph)


def _from_polygons(polygons: Any, options: Namespace, indices: list[str]) -> Graph:
    if not hasattr(polygons, "crs"):
        raise InputError(
            f"{options.graph!r} is a table with no polygons. --graph takes a graph file or a map."
        )
    columns = [name for name in polygons.columns if name != polygons.geometry.name]
    if options.id not in (None, *columns):
        raise unknown("--id column of the map", options.id, columns)
    label = options.id or next((index for index in indices if index in columns), None)
    if label is None and indices:
        warn(
            f"The map has no column {indices[0]!r}, so its areas are numbered from 1 in the file's order. If that "
            f"is not what {indices[0]!r} holds, name one of {some(columns, 12)} with --id."
        )
    return Graph.from_polygons(polygons, label, options.contiguity or "queen")
