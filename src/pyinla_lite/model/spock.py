"""SPOCK (Prates, Assunção and Rodrigues 2019): neighbours on a map with the covariates projected out."""

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.latent.besag import laplacian
from pyinla_lite.model.rhz import centred_basis
from pyinla_lite.spatial.graph import Graph


def flattened(degrees: Array) -> Array:
    """Longitudes and latitudes, with a degree of longitude shortened to its length at the mean latitude."""
    longitude, latitude = degrees.T
    east = (longitude - longitude[0] + 180) % 360 - 180  # a map may cross the date line
    return np.column_stack([east * np.cos(np.radians(latitude.mean())), latitude])


def planar_centroids(graph: Graph) -> Array:
    """The graph's centroids, in one unit of distance along both axes."""
    if graph.centroids is None:
        raise InputError(
            "The areas' coordinates are needed, and this graph has none. Give coords=cbind(x, y) in f(), or "
            "build the graph with Graph.from_polygons."
        )
    crs = getattr(graph.geometry, "crs", None)
    return flattened(graph.centroids) if crs is not None and crs.is_geographic else graph.centroids


def by_area(values: Array, nodes: Array, used: Array, graph: Graph) -> Array:
    """Each area's mean over its `used` rows, or else over its other rows.

    An area with no rows takes the mean of its neighbours, or NaN if its whole component has none.
    """
    rows = np.flatnonzero(used | (np.bincount(nodes, used, graph.n) == 0)[nodes])
    members = sparse.csr_array((np.ones(len(rows)), (nodes[rows], rows)), shape=(graph.n, len(nodes)))
    counts = members.sum(axis=1)
    known = counts > 0
    means = np.full((graph.n, values.shape[1]), np.nan)
    means[known] = (members @ values)[known] / counts[known, None]
    gaps = np.flatnonzero(~known & np.isin(graph.components, graph.components[known]))
    if len(gaps):
        from scipy.sparse.linalg import splu

        structure = laplacian(graph)[gaps]
        pull = -structure[:, np.flatnonzero(known)] @ means[known]
        means[gaps] = splu(structure[:, gaps].tocsc()).solve(pull)
    return means


def projected_edges(graph: Graph, centroids: Array, x: Array) -> Array:
    """The pairs, in two rows, in which one area is among the other's nearest in (I − P) `centroids`.

    P projects on the intercept and x. Each area picks as many neighbours as it has in `graph`. A component
    where x is unknown keeps its edges.
    """
    placed = np.flatnonzero(~np.isnan(x[:, 0]))
    basis, points = centred_basis(x[placed]), centroids[placed] - centroids[placed].mean(axis=0)
    spread = np.abs(points).max()
    points = points - basis @ (basis.T @ points)
    if np.abs(points).max() <= 1e-7 * spread:
        raise InputError(
            "The covariates determine the areas' coordinates, so SPOCK puts every area at one point and "
            "cannot choose neighbours. Drop the coordinates, or the factor that names the areas."
        )
    # Rounded and sorted, so that ties fall the same way in any unit and for any order of rows or nodes.
    points = np.round(points / spread, 10)
    order = np.lexsort((*centroids[placed].T, *points.T))
    near = Graph.knn(points[order], graph.degrees[placed[order]]).adjacency.tocoo()
    old = np.array(graph.adjacency.nonzero())
    return np.hstack([placed[order][np.array([near.row, near.col])], old[:, np.isnan(x[old[0], 0])]])
