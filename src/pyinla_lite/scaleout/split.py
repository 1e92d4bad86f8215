"""Cutting a map into connected parts, and growing them by rings of neighbours."""

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from pyinla_lite._arrays import Array
from pyinla_lite.spatial.graph import Graph


def by_metis(graph: Graph, count: int) -> Array:
    """Each area's part, from 0: parts of nearly equal size, with few edges between them."""
    import pymetis

    adjacency = pymetis.CSRAdjacency(graph.adjacency.indptr, graph.adjacency.indices)
    return np.asarray(pymetis.part_graph(count, adjacency).vertex_part)


def joined_up(graph: Graph, part: Array) -> Array:
    """Give each exclave, lone area and area with no part (−1) to the part that it shares most edges with.

    An intrinsic field sums to zero on each connected piece, which would pin an exclave to its part's mean.
    """
    edges, part = graph.adjacency.tocoo(), part.copy()
    inner = graph.adjacency.copy()
    inner.data = 1.0 * (part[edges.row] == part[edges.col])
    inner.eliminate_zeros()
    piece = csgraph.connected_components(inner, directed=False)[1]
    size = pd.Series(np.bincount(piece)[piece])
    largest = piece[size.groupby([part, graph.components]).transform("idxmax")]
    settled = (piece == largest) & (size.to_numpy() > 1) & (part >= 0)
    while (crossing := ~settled[edges.row] & settled[edges.col]).any():
        borders = pd.DataFrame({"piece": piece[edges.row[crossing]], "part": part[edges.col[crossing]]})
        chosen = borders.groupby("piece")["part"].agg(lambda parts: parts.mode()[0])
        moved = np.isin(piece, chosen.index)
        part[moved], settled[moved] = chosen[piece[moved]], True
    # What is left touches no part. The largest takes whole islands that have none, or that are all of theirs.
    homeless = ~settled & ~np.isin(part, part[settled])
    part[homeless] = np.bincount(part[settled]).argmax() if settled.any() else 0
    return part


def grown(graph: Graph, inside: Array, rings: int) -> Array:
    """The areas within `rings` steps of those marked `inside`."""
    for _ in range(min(rings, graph.n)):
        inside = inside | (graph.adjacency @ inside > 0)
    return inside


def subgraph(graph: Graph, inside: Array) -> Graph:
    """The marked areas, and the edges among them."""
    nodes = np.flatnonzero(inside)
    edges = graph.adjacency[nodes][:, nodes].tocoo()
    return Graph(graph.labels[nodes], edges.row, edges.col)
