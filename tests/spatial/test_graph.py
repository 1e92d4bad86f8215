"""Every way to build a graph, against neighbours that are worked out directly."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pyinla_lite import Graph, InlaWarning, InputError
from pyinla_lite.spatial.graph import as_graph

PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])


def edges(graph):
    return {frozenset((a, b)) for a in graph.labels for b in graph.neighbours(a)}


@pytest.mark.parametrize(
    "matrix", [PATH, PATH.tolist(), PATH > 0, PATH + np.eye(4), sparse.csr_array(PATH), pd.DataFrame(PATH)]
)
def test_every_form_of_matrix_gives_the_same_graph(matrix):
    graph = Graph.from_matrix(matrix)
    assert list(graph.labels) == [1, 2, 3, 4]
    assert np.array_equal(graph.adjacency.toarray(), PATH)


def test_a_graph_describes_itself():
    graph = Graph.from_matrix(PATH, list("abcd"))
    assert (len(graph), graph.n_edges, list(graph.islands)) == (4, 2, ["d"])
    assert list(graph.degrees) == [1, 2, 1, 0] and list(graph.components) == [0, 0, 0, 1]
    assert repr(graph) == "Graph(nodes=4, edges=2, components=2, islands=1)"


def test_the_columns_of_a_table_meet_its_rows_by_label():
    table = pd.DataFrame(PATH, list("abcd"), list("abcd"))[list("cadb")]
    assert edges(Graph.from_matrix(table)) == {frozenset("ab"), frozenset("bc")}


def test_a_one_way_edge_is_named():
    with pytest.raises(InputError, match="'a' lists 'd', but not the reverse"):
        Graph.from_matrix(PATH + np.eye(4, k=3), list("abcd"))


def test_unequal_weights_are_not_dropped_silently():
    with pytest.warns(InlaWarning, match="unequal weights"):
        assert Graph.from_matrix(PATH * np.arange(1, 5)).n_edges == 2


@pytest.mark.parametrize(
    "pairs",
    [
        [("a", "b"), ("c", "b")],
        [("a", "b"), ("b", "a"), ("b", "c"), ("b", "c"), ("a", "a")],
        np.array([["a", "b"], ["b", "c"]]),
        pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]}),
        {("a", "b"), ("b", "c")},
    ],
)
def test_edges_count_once(pairs):
    assert np.array_equal(Graph.from_edges(pairs, list("abcd")).adjacency.toarray(), PATH)
    assert list(Graph.from_edges(pairs).labels) == list("abc")


def test_labels_alone_are_islands():
    assert list(Graph.from_edges([], ["x", "y"]).islands) == ["x", "y"]


def test_libpysal_weights_keep_their_ids():
    from libpysal import graph, weights

    old = weights.W({"c": ["b"], "a": ["b"], "b": ["a", "c"]}, id_order=["c", "a", "b"])
    old.transform = "r"
    for source in (old, graph.Graph.from_W(old)):
        assert edges(as_graph(source)) == {frozenset("ab"), frozenset("bc")}


@pytest.mark.parametrize(("contiguity", "order"), [("rook", 1), ("queen", np.inf)])
@pytest.mark.parametrize("shape", [(2, 2), (3, 5), (1, 4)])
def test_a_lattice_is_numbered_down_its_columns(shape, contiguity, order):
    cells = np.array([(r, c) for c in range(shape[1]) for r in range(shape[0])])
    touching = np.linalg.norm(cells[:, None] - cells, order, axis=2) == 1
    assert np.array_equal(Graph.lattice(*shape, contiguity).adjacency.toarray(), touching)


@pytest.mark.parametrize("k", [3, np.arange(30) % 4])
def test_nearest_neighbours_against_all_distances(k):
    points = np.random.default_rng(0).random((30, 2))
    rank = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1).argsort(axis=1)
    picked = (rank > 0) & (rank <= np.reshape(k, (-1, 1)))
    assert np.array_equal(Graph.knn(points, k).adjacency.toarray(), picked | picked.T)


def test_coincident_points_are_not_their_own_neighbours():
    assert Graph.knn(np.zeros((5, 2)), 2).degrees.min() >= 2


def test_nearest_neighbours_of_map_points():
    import geopandas

    points = geopandas.GeoSeries.from_xy([0, 1, 5, 7], [0, 0, 0, 0])
    assert edges(Graph.knn(points, 1, list("abcd"))) == {frozenset("ab"), frozenset("cd")}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph.from_matrix(np.ones((2, 3))), "square"),
        (lambda: Graph.from_matrix([1, 2, 3]), "square"),
        (lambda: Graph.from_matrix(None), "square"),
        (lambda: Graph.from_matrix([[0, np.nan], [1, 0]]), "complete"),
        (lambda: Graph.from_matrix([["a", "b"], ["c", "d"]]), "numbers"),
        (lambda: Graph.from_matrix(PATH, list("abc")), "3 labels for 4"),
        (lambda: Graph.from_matrix(PATH, list("abca")), "distinct"),
        (lambda: Graph.from_matrix(PATH, "area"), "labels"),
        (lambda: Graph.from_matrix(pd.DataFrame(PATH, list("abcd"), list("abca"))), "columns"),
        (lambda: Graph.from_edges([(1, 2, 3)]), "pair"),
        (lambda: Graph.from_edges([(1, None)]), "pair"),
        (lambda: Graph.from_edges(5), "pair"),
        (lambda: Graph.from_edges([]), "at least one node"),
        (lambda: Graph.from_edges([("a", "z")], list("ab")), "'z'"),
        (lambda: Graph.from_libpysal(PATH), "libpysal"),
        (lambda: Graph.lattice(0, 3), "nrow"),
        (lambda: Graph.lattice(10**5, 10**5), "limit"),
        (lambda: Graph.lattice(2, 2, "bishop"), "contiguity"),
        (lambda: Graph.knn([[0, 0], [1, 1]], 2), "below the number"),
        (lambda: Graph.knn([[0, 0], [1, 1], [2, 2]], [1, 1.5, 1]), "whole"),
        (lambda: Graph.knn([[0, np.nan], [1, 1]], 1), "complete"),
        (lambda: Graph.knn(np.empty((0, 2)), 1), "point"),
        (lambda: Graph.read(None), "path"),
        (lambda: as_graph(3), "needs a Graph"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_nearest_neighbours_keep_a_table_s_labels():
    places = pd.DataFrame({"x": [0, 1, 5, 6], "y": 0}, index=[3, 1, 2, 4])
    assert list(Graph.knn(places, 1).neighbours(1)) == [3]
    assert list(Graph.knn(places.reset_index(drop=True), 1).labels) == [1, 2, 3, 4]


def test_nearest_neighbours_in_longitude_and_latitude():
    """At 70° north, 1.5° of longitude is 57 km and 1° of latitude is 111 km."""
    places = geopandas.GeoSeries.from_xy([0, 1.5, 0, 0], [70, 70, 71, 71.1], crs=4326)
    assert list(Graph.knn(places, 1).neighbours(1)) == [2]


def test_a_map_is_no_graph_file():
    with pytest.raises(InputError, match="from_polygons"):
        Graph.read("counties.shp")
