"""SPOCK's graph."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from pyinla_lite import Graph, InputError, inla
from validation.cases import SHARED

HELD = "scale.model=TRUE, initial=1, fixed=TRUE"


def spock(fixed, data, graph, options=""):
    formula = f"O ~ {fixed} + f(id, model='besag', graph=g, deconfound='spock', {HELD}{options})"
    return inla(formula, data, "poisson", env={"g": graph}, num_threads=1)


def adjacency(fit):
    return fit._model.terms[0].graph.adjacency.toarray()


def by_definition(graph, centroids, x):
    x = np.c_[np.ones(graph.n), x]
    points = centroids - x @ np.linalg.lstsq(x, centroids)[0]
    ranks = cdist(points, points).argsort(axis=1).argsort(axis=1)
    picks = (ranks > 0) & (ranks <= graph.degrees[:, None])
    return picks | picks.T


@pytest.fixture(scope="module")
def towns():
    """Two clusters of towns and a lone one, with three rows each."""
    rng = np.random.default_rng(0)
    points = np.r_[rng.random((25, 2)), 3 + rng.random((14, 2)), [[5.0, 0.0]]]
    graph = Graph.knn(points, [3] * 39 + [0])
    data = pd.DataFrame({"id": graph.labels, "east": points[:, 0], "north": points[:, 1]}).loc[
        [*range(40)] * 3
    ]
    data = data.assign(
        a=data.east + rng.normal(size=120), k=rng.choice(list("uvw"), 120), O=rng.poisson(3, 120)
    )
    return data.reset_index(drop=True), graph


@pytest.mark.skipif(not (SHARED / "data" / "slovenia.csv").exists(), reason="needs the Slovenian data")
def test_matches_the_reference_graph_of_slovenia_even_with_missing_responses():
    data, graph = (
        pd.read_csv(SHARED / "data" / "slovenia.csv"),
        Graph.read(SHARED / "data" / "slovenia.graph"),
    )
    expected = Graph.read(SHARED / "data" / "slovenia_spock.graph").adjacency.toarray()
    for rows in (data, data.assign(O=data.O.mask(data.id % 5 == 0))[::-1]):
        np.testing.assert_array_equal(adjacency(spock("SEc", rows, graph, ", coords=cbind(x, y)")), expected)


@pytest.mark.parametrize("options", ["", ", coords=cbind(1000 * east + 5e5, 1000 * north)"])
def test_follows_the_definition_with_factors_and_many_rows(towns, options):
    data, graph = towns
    x = pd.get_dummies(data[["a", "k"]], drop_first=True).groupby(data.id).mean()
    expected = by_definition(graph, graph.centroids, x)
    np.testing.assert_array_equal(adjacency(spock("a + k", data, graph, options)), expected)


def test_degrees_of_longitude_are_shortened(carolina):
    counties, _ = carolina
    graph = Graph.from_polygons(counties.set_crs(4267, allow_override=True), id="id")
    points = graph.centroids * [np.cos(np.radians(graph.centroids[:, 1].mean())), 1]
    data = counties.assign(O=counties.SID74, lon=graph.centroids[:, 0], lat=graph.centroids[:, 1])
    for options in ("", ", coords=cbind(lat, lon)"):
        found = adjacency(spock("nonwhite", data, graph, options))
        np.testing.assert_array_equal(found, by_definition(graph, points, counties.nonwhite))


def test_ties_fall_the_same_way_in_any_order_and_unit():
    graph, rng = Graph.lattice(6, 7), np.random.default_rng(1)
    data = pd.DataFrame(graph.centroids, columns=["east", "north"]).assign(
        id=graph.labels, O=rng.poisson(3, 42)
    )
    data["k"], order = data.east > 3, rng.permutation(42)
    shuffled = Graph.from_matrix(graph.adjacency[order][:, order], graph.labels[order])
    second = spock("k", data[::-1], shuffled, ", coords=cbind(east / 0.3, north / 0.3)")
    np.testing.assert_array_equal(adjacency(second), adjacency(spock("k", data, graph))[order][:, order])


def test_an_area_with_no_rows_takes_its_neighbours_covariate(towns):
    data, graph = towns
    x = data.groupby("id").a.mean()
    x[7] = x[graph.neighbours(7)].mean()
    fit = spock("a", data[data.id != 7], graph)
    np.testing.assert_array_equal(adjacency(fit), by_definition(graph, graph.centroids, x))
    assert "no rows (7)" in str(fit)


def test_a_component_with_no_rows_keeps_its_edges(towns):
    data, graph = towns
    found = adjacency(spock("a", data[data.id <= 25], graph, ", coords=cbind(east, north)"))
    np.testing.assert_array_equal(found[25:], graph.adjacency.toarray()[25:])


def test_refusals(towns):
    data, graph = towns
    with pytest.raises(InputError, match=r"SPOCK cannot apply.*coords=cbind"):
        spock("a", data, Graph.from_matrix(graph.adjacency))
    with pytest.raises(InputError, match="every area at one point"):
        spock("east + north", data, graph)
    with pytest.raises(InputError, match="two coordinates"):
        spock("a", data, graph, ", coords=east")
    with pytest.raises(InputError, match="needs a model that has one"):
        inla("O ~ a + f(s, model='rw2d', coords=cbind(east, north), deconfound='spock')", data, "poisson")


def test_validation_leaves_out_the_neighbours_on_the_map():
    graph, rng = Graph.lattice(5, 5), np.random.default_rng(0)
    data = pd.DataFrame({"id": graph.labels, "x": graph.centroids[:, 0] + rng.normal(size=25)})
    data["O"] = rng.poisson(10, 25)
    fit = spock("x", data, graph)
    assert (adjacency(fit)[12] != graph.adjacency.toarray()[12]).any()
    held = fit.holdout(data.id.isin([13, *graph.neighbours(13)])).table
    found = fit.group_cv(neighbours=1, exact=True, progress=False).table
    assert found.predicted[12] == pytest.approx(held.predicted[12], rel=1e-8)
