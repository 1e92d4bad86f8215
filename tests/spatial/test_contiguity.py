"""Neighbours from polygons, clean and faulty."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import Point, Polygon, box

from pyinla_lite import Graph, InlaWarning, InputError
from pyinla_lite.datasets import north_carolina
from validation.cases import SHARED

needs_shared = pytest.mark.skipif(not (SHARED / "data").exists(), reason="needs the shared data")
# The origin, the length of a metre, and the coordinate system.
UNITS = {
    "metres": ((500_000, 4_000_000), 1.0, "EPSG:32617"),
    "feet": ((2_000_000, 700_000), 3.28, "EPSG:2264"),
    "degrees": ((-79, 35), 1 / 111_320, "EPSG:4326"),
    "unstated metres": ((500_000, 4_000_000), 1.0, None),
    "unstated metres near zero": ((0, 0), 1.0, None),
    "unstated degrees": ((-79, 35), 1 / 111_320, None),
}


def grid(unit, gap):
    (x, y), metre, crs = UNITS[unit]
    side, step = 100 * metre, (100 + gap) * metre
    corners = [(x + i * step, y + j * step) for i in (0, 1) for j in (0, 1)]
    return geopandas.GeoSeries([box(a, b, a + side, b + side) for a, b in corners], crs=crs)


def frame(shapes, names):
    return geopandas.GeoDataFrame({"name": list(names)}, geometry=shapes)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("gap", "rook", "queen"), [(0, 4, 6), (0.001, 4, 6), (5, 0, 0)])
def test_a_two_by_two_grid_with_gaps(unit, gap, rook, queen):
    assert Graph.from_polygons(grid(unit, gap), contiguity="rook").n_edges == rook
    assert Graph.from_polygons(grid(unit, gap)).n_edges == queen


@pytest.mark.parametrize("unit", UNITS)
def test_overlapping_corners_are_no_border(unit):
    assert Graph.from_polygons(grid(unit, -0.001), contiguity="rook").n_edges == 4


def test_a_stated_tolerance_is_used():
    assert Graph.from_polygons(grid("metres", 5), tolerance=6).n_edges == 4
    assert Graph.from_polygons(grid("metres", 0.001), tolerance=0).n_edges == 0


@pytest.mark.parametrize("contiguity", ["rook", "queen"])
def test_borders_with_no_shared_vertex_and_enclaves(contiguity):
    ring = box(0, 0, 10, 10).difference(box(4, 4, 6, 6))
    shapes = [box(1, 1, 2, 2), ring, box(10, 3, 12, 5), box(4, 4, 6, 6), box(7, 7, 8, 8)]
    graph = Graph.from_polygons(frame(shapes, "xabcy"), "name", contiguity)
    assert set(graph.neighbours("a")) == set("xbcy") and graph.n_edges == 4


def test_an_invalid_polygon_is_repaired_whole():
    bow_tie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with pytest.warns(InlaWarning, match="'a' were invalid"):
        graph = Graph.from_polygons(frame([bow_tie, box(2, 0, 3, 2), box(-1, 0, 0, 2)], "abc"), "name")
    assert list(graph.neighbours("a")) == ["b", "c"] and graph.geometry["a"].area == pytest.approx(2)


def test_several_rows_for_one_area_are_merged():
    with pytest.warns(InlaWarning, match="'b' have several rows"):
        graph = Graph.from_polygons(frame([box(i, 0, i + 1, 1) for i in (0, 1, 5, 6)], "bacb"), "name")
    assert list(graph.labels) == list("bac") and list(graph.neighbours("b")) == ["a", "c"]
    assert np.allclose(graph.centroids[0], [3.5, 0.5])


def test_labels_come_from_the_id_or_the_index(tmp_path):
    areas = frame(grid("metres", 0), ["01", "02", "10", "20"])
    assert list(Graph.from_polygons(areas).labels) == [1, 2, 3, 4]
    areas.to_file(tmp_path / "map.gpkg")
    areas.to_parquet(tmp_path / "map.parquet")
    for source in (areas.set_index("name"), tmp_path / "map.gpkg", tmp_path / "map.parquet"):
        assert list(Graph.from_polygons(source, "name").labels) == list(areas.name)


@pytest.mark.parametrize(
    ("polygons", "id", "message"),
    [
        (frame([box(0, 0, 1, 1), None], "ab"), "name", "'b' have no polygon"),
        (frame([Point(0, 0)], "a"), "name", "Graph.knn"),
        (frame([Polygon([(0, 0), (1, 1), (2, 2)])], "a"), "name", "'a' have no polygon"),
        (frame([box(0, 0, 1, 1)], [None]), "name", "missing in rows 0"),
        (frame([box(0, 0, 1, 1)], "a"), "Name", "Did you mean 'name'"),
        (pd.DataFrame({"name": ["a"]}), "name", "GeoDataFrame"),
        ("absent.shp", None, "no map file"),
        (__file__, None, "cannot be read"),
    ],
)
def test_bad_maps(polygons, id, message):
    with pytest.raises(InputError, match=message):
        Graph.from_polygons(polygons, id)


@pytest.mark.parametrize("contiguity", ["Queen", "Rook"])
def test_north_carolina_against_libpysal(contiguity):
    from libpysal import weights

    counties = north_carolina()
    theirs = getattr(weights, contiguity).from_dataframe(counties, use_index=False).sparse.toarray()
    assert np.array_equal(
        Graph.from_polygons(counties, "FIPS", contiguity.lower()).adjacency.toarray(), theirs
    )


@needs_shared
def test_north_carolina_against_its_graph_file():
    ours, theirs = Graph.from_polygons(north_carolina()), Graph.read(SHARED / "data/nc_sids.graph")
    assert ours.labels.equals(theirs.labels) and not (ours.adjacency != theirs.adjacency).nnz


@needs_shared
@pytest.mark.filterwarnings("ignore:.*were invalid")
def test_spain_against_its_graph_file():
    ours, theirs = (
        Graph.from_polygons(SHARED / "data/spain.gpkg", "code"),
        Graph.read(SHARED / "data/spain.graph"),
    )
    assert list(ours.labels) == list(pd.read_csv(SHARED / "data/spain.csv", dtype=str).code)
    assert not (ours.adjacency != theirs.adjacency).nnz


@needs_shared
def test_the_published_invalid_districts():
    with pytest.warns(InlaWarning, match="repaired"):
        ours = Graph.from_polygons(SHARED / "data/leuk.gpkg")
    assert ours.geometry.is_valid.all()
    assert not (ours.adjacency != Graph.read(SHARED / "data/leuk.graph").adjacency).nnz


def test_a_short_border_in_unstated_degrees_is_a_border():
    shapes = geopandas.GeoSeries([box(0, 0, 1, 1), box(1 - 1e-8, 0.9999, 2, 2)])
    assert Graph.from_polygons(shapes, contiguity="rook").n_edges == 1
