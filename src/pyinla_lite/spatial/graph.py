"""The neighbourhood graph of a map."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import choice, number, whole
from pyinla_lite.errors import InputError, shown, some, warn
from pyinla_lite.spatial.graph_files import graph_text, is_gal, read_graph_file
from pyinla_lite.spatial.labels import label_text, match_labels

MAX_NODES = 20_000_000


class Graph:
    """Areas, with labels, and which of them are neighbours. Build one with a class method.

    `labels` names the nodes, and rows of data meet nodes by these labels. `adjacency` is the symmetric 0/1
    matrix in that order. `geometry` (a GeoSeries) and `centroids` (n × 2) are None unless the source had them.
    """

    def __init__(self, labels: Any, start: Array, end: Array, *, both_ways: bool = False) -> None:
        self.labels = pd.Index(labels, tupleize_cols=False)
        if not self.labels.is_unique or self.labels.hasnans:
            bad = self.labels[self.labels.duplicated() | self.labels.isna()]
            raise InputError(f"A graph's labels must be distinct and not missing, unlike {some(bad)}.")
        if not len(self.labels):
            raise InputError("A graph needs at least one node.")
        start, end = start[start != end], end[start != end]
        listed = sparse.csr_array((np.ones(len(start), bool), (start, end)), shape=(self.n, self.n))
        one_way = (listed > listed.T).tocoo()
        if one_way.nnz and not both_ways:
            pairs = zip(self.labels[one_way.row[:5]], self.labels[one_way.col[:5]], strict=True)
            listing = "; ".join(f"{shown(a)} lists {shown(b)}, but not the reverse" for a, b in pairs)
            raise InputError(
                f"The graph has {one_way.nnz} one-way edges: {listing}. List each from both ends."
            )
        self.adjacency = sparse.csr_array(listed + listed.T, dtype=float)
        self.adjacency.sort_indices()
        self.geometry: Any = None
        self.centroids: Array | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Graph":
        """Read an R-INLA graph file, whose labels are 1..n, or a `.gal` file, which has its own."""
        file = _path(path)
        if file.suffix.lower() in (".gpkg", ".shp", ".geojson"):
            raise InputError(
                f"{str(file)!r} is a map. Build its graph with Graph.from_polygons(path, id='column')."
            )
        try:
            labels, start, end = read_graph_file(file)
            graph = cls(labels, start, end)
        except InputError as error:
            raise InputError(f"The graph file {str(file)!r} cannot be used. {error}") from None
        # Errors give the file's own numbers, which may start at 0.
        graph.labels = labels if is_gal(file) else _labels(None, graph.n)
        return graph

    @classmethod
    def from_polygons(
        cls, polygons: Any, id: str | None = None, contiguity: str = "queen", tolerance: float | None = None
    ) -> "Graph":
        """Join areas that touch (`"queen"`) or that share a stretch of border (`"rook"`).

        `polygons` is a GeoDataFrame or a map file. The labels are its column `id`; without one they are its
        index, or 1..n if that is the default. Gaps below `tolerance`, in map units, are closed (default 5 mm).
        """
        from pyinla_lite.spatial.contiguity import neighbours, read_areas

        rook = choice(contiguity, "contiguity", ("queen", "rook")) == "rook"
        gap = None if tolerance is None else number(tolerance, "tolerance", 0)
        areas = read_areas(polygons, id)
        graph = cls(areas.index, *neighbours(areas, rook, gap), both_ways=True)
        graph.geometry, graph.centroids = areas, _centroids(areas)
        return graph

    @classmethod
    def from_matrix(cls, matrix: Any, labels: Any = None) -> "Graph":
        """Join i and j wherever a square matrix is not zero off its diagonal.

        The labels default to 1..n, or to a DataFrame's own.
        """
        if isinstance(matrix, pd.DataFrame) and matrix.shape[0] == matrix.shape[1]:
            named = [axis for axis in matrix.axes if not axis.equals(pd.RangeIndex(len(matrix)))]
            if len(named) == 2:
                if not (named[0].is_unique and named[1].is_unique):
                    raise InputError(
                        "The matrix must name each node once in its index and once in its columns."
                    )
                matrix = matrix.iloc[:, np.argsort(match_labels(named[1], named[0], "columns", "the index"))]
            labels = named[0] if labels is None and named else labels
        try:
            entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
        except (TypeError, ValueError) as error:
            raise InputError("An adjacency matrix must be a square table of numbers.") from error
        n = entries.shape[0]
        if entries.shape != (n, n) or not np.isfinite(entries.data).all():
            raise InputError(
                f"An adjacency matrix must be square and complete; its shape is {entries.shape}."
            )
        edge = (entries.data != 0) & (entries.row != entries.col)
        if edge.any() and np.ptp(entries.data[edge].astype(float)) > 0:
            warn("The matrix has unequal weights. They are not used: every non-zero entry is one edge.")
        return cls(_labels(labels, n), entries.row[edge], entries.col[edge])

    @classmethod
    def from_edges(cls, edges: Any, labels: Any = None) -> "Graph":
        """Join each pair of labels; once is enough. `labels` sets the order, and can add islands."""
        if not pd.api.types.is_list_like(edges):
            raise InputError("edges must be pairs of labels, or a table with two columns.")
        pairs = pd.DataFrame(edges if isinstance(edges, pd.DataFrame | np.ndarray) else list(edges))
        if len(pairs) and (pairs.shape[1] != 2 or pairs.isna().any(axis=None)):
            raise InputError("Each edge must be a pair of labels.")
        ends = pairs.to_numpy().ravel()
        nodes = pd.factorize(ends, sort=True)[1] if labels is None else labels
        graph = cls(nodes, np.empty(0, int), np.empty(0, int))
        where = match_labels(ends, graph.labels, "edges", "labels")
        return cls(graph.labels, where[::2], where[1::2], both_ways=True)

    @classmethod
    def from_libpysal(cls, weights: Any) -> "Graph":
        """The neighbours and ids of a libpysal `W` or `Graph`. Its weights are not used."""
        if not hasattr(weights, "sparse"):
            raise InputError(f"Expected a libpysal W or Graph, not {type(weights).__name__}.")
        labels = weights.unique_ids if hasattr(weights, "unique_ids") else weights.id_order
        return cls.from_matrix(weights.sparse != 0, labels)

    @classmethod
    def lattice(cls, nrow: int, ncol: int, contiguity: str = "rook") -> "Graph":
        """A regular grid. The node in row r and column c, from 1, has the label r + (c − 1)·nrow."""
        nrow, ncol = whole(nrow, "nrow"), whole(ncol, "ncol")
        if nrow * ncol > MAX_NODES:
            raise InputError(f"A {nrow} × {ncol} lattice is past the limit of {MAX_NODES:,} nodes.")
        node = np.arange(nrow * ncol).reshape(ncol, nrow)
        pairs = [(node[1:], node[:-1]), (node[:, 1:], node[:, :-1])]
        if choice(contiguity, "contiguity", ("queen", "rook")) == "queen":
            pairs += [(node[1:, 1:], node[:-1, :-1]), (node[1:, :-1], node[:-1, 1:])]
        start, end = (np.concatenate([part.ravel() for part in side]) for side in zip(*pairs, strict=True))
        graph = cls(_labels(None, node.size), start, end, both_ways=True)
        graph.centroids = np.column_stack(np.divmod(node.ravel(), nrow)) + 1.0
        return graph

    @classmethod
    def knn(cls, coords: Any, k: Any, labels: Any = None) -> "Graph":
        """Join two points if either is among the other's `k` nearest. `k` may differ by point.

        `coords` is a table of coordinates, or map shapes, of which it takes the centroids. Distances are planar,
        except between shapes in longitude and latitude. The labels default to a table's index, or to 1..n if
        that is the default.
        """
        from scipy.spatial import KDTree

        if labels is None and isinstance(coords, pd.DataFrame | pd.Series):
            labels = None if coords.index.equals(pd.RangeIndex(len(coords))) else coords.index
        on_sphere = False
        if hasattr(coords, "geom_type"):
            on_sphere = coords.crs is not None and coords.crs.is_geographic
            coords = _centroids(coords.geometry)
        try:
            points = np.asarray(coords, float)
        except (TypeError, ValueError) as error:
            raise InputError("coords must be a table of numbers, one row for each point.") from error
        if points.ndim != 2 or not points.size or not np.isfinite(points).all():
            raise InputError("coords must have one complete row of numbers for each point.")
        n = len(points)
        wanted = np.full(n, whole(k, "k")) if np.ndim(k) == 0 else np.asarray(k)
        if wanted.shape != (n,) or not np.isin(wanted, np.arange(n)).all():
            raise InputError(
                f"k must be whole and below the number of points, {n}: one, or one for each point."
            )
        places = _on_sphere(points) if on_sphere else points
        near = KDTree(places).query(places, list(range(1, int(wanted.max()) + 2)))[1]
        other = near != np.arange(n)[:, None]  # among coincident points, a point need not come first
        start, rank = np.nonzero(other & (np.cumsum(other, axis=1) <= wanted[:, None]))
        graph = cls(_labels(labels, n), start, near[start, rank], both_ways=True)
        graph.centroids = points
        return graph

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a `.gal` file, which keeps the labels, or else R-INLA's format, which numbers nodes 1..n."""
        file, names = _path(path), [label_text(label) for label in self.labels]
        gal = is_gal(file)
        numbers = [str(i + 1) for i in range(self.n)]
        if gal and any(name.split() != [name] for name in names):
            raise InputError("A GAL file cannot hold labels with spaces. Label the graph by a code.")
        if not gal and set(names) != set(numbers):
            warn("R-INLA's format numbers the nodes 1..n in order, without labels. A .gal file keeps them.")
            names = numbers
        try:
            file.write_text(graph_text(self.adjacency.indptr, self.adjacency.indices, names, gal), "utf-8")
        except OSError as error:
            raise InputError(f"The graph file {str(file)!r} cannot be written: {error.strerror}.") from error

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    @property
    def n_edges(self) -> int:
        """The number of neighbouring pairs."""
        return self.adjacency.nnz // 2

    @property
    def degrees(self) -> Array:
        """Each node's number of neighbours."""
        return np.diff(self.adjacency.indptr)

    @cached_property
    def components(self) -> Array:
        """Each node's connected component, numbered from 0 in order of first node."""
        return csgraph.connected_components(self.adjacency, directed=False)[1]

    @property
    def islands(self) -> pd.Index:
        """The labels of nodes with no neighbour."""
        return self.labels[self.degrees == 0]

    def neighbours(self, label: Any) -> pd.Index:
        """The labels of one node's neighbours."""
        return self.labels[self.adjacency[match_labels([label], self.labels, "label")].indices]

    def __len__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        pieces = f"components={self.components.max() + 1}, islands={len(self.islands)}"
        return f"Graph(nodes={self.n}, edges={self.n_edges}, {pieces})"


def _centroids(shapes: Any) -> Array:
    centres = shapes.set_crs(None, allow_override=True).centroid
    return np.column_stack([centres.x, centres.y])


def _on_sphere(degrees: Array) -> Array:
    """Points in space, whose straight distances are in the order of the great circles'."""
    east, north = np.radians(degrees).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A graph file needs a path, not {type(path).__name__}.")
    return Path(path).expanduser()


def _labels(labels: Any, n: int) -> Any:
    if labels is not None and not pd.api.types.is_list_like(labels):
        raise InputError(f"labels must hold one label for each node, not {labels!r:.40}.")
    if labels is not None and len(labels) != n:
        raise InputError(f"There are {len(labels)} labels for {n} nodes.")
    return pd.RangeIndex(1, n + 1) if labels is None else labels


def as_graph(source: Any) -> Graph:
    """Whatever `graph=` may be: a Graph, a graph file's path, an adjacency matrix or libpysal weights."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        return Graph.read(source)
    if hasattr(source, "geometry") and hasattr(source, "crs"):
        raise InputError("graph= got polygons. Build the graph first: Graph.from_polygons(map, id='column').")
    if type(source).__module__.startswith("libpysal"):
        return Graph.from_libpysal(source)
    if np.ndim(source) != 2:
        raise InputError(
            f"graph= needs a Graph, a graph file's path or a matrix, not {type(source).__name__}."
        )
    return Graph.from_matrix(source)
