"""Neighbours from polygons, forgiving of the small gaps and faults of real maps."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, some, unknown, warn
from pyinla_lite.spatial.map_files import read_map_file

_GAP_METRES = 0.005  # above the rounding of coordinates to millimetres, also across a corner
_METRES_PER_DEGREE = 111_320.0


def read_areas(polygons: Any, id: str | None) -> Any:
    """A GeoSeries with one valid shape for each label."""
    import geopandas

    if isinstance(polygons, str | os.PathLike):
        if not os.path.exists(polygons):
            raise InputError(f"There is no map file {os.fspath(polygons)!r}.")
        try:
            polygons = read_map_file(Path(polygons))
        except InputError as error:
            raise InputError(f"The map file {os.fspath(polygons)!r} cannot be read. {error}") from None
    if not isinstance(polygons, geopandas.GeoDataFrame | geopandas.GeoSeries) or not len(polygons):
        raise InputError("The polygons must be a GeoDataFrame with at least one row, or a map file's path.")
    if id is None:
        default = isinstance(polygons.index, pd.RangeIndex) and polygons.index.equals(
            pd.RangeIndex(len(polygons))
        )
        labels = pd.RangeIndex(1, len(polygons) + 1) if default else polygons.index
    elif id in getattr(polygons, "columns", ()):
        labels = pd.Index(np.asarray(polygons[id]), name=id)
    elif id == polygons.index.name:
        labels = polygons.index
    else:
        raise unknown("id column", id, list(getattr(polygons, "columns", ())))
    if labels.hasnans:
        raise InputError(f"The map's {id!r} is missing in rows {some(polygons.index[labels.isna()])}.")
    shapes = np.array(polygons.geometry.array, object)
    invalid = ~shapely.is_valid(shapes) & (shapely.get_dimensions(shapes) == 2)
    shapes[invalid] = shapely.buffer(shapely.make_valid(shapes[invalid]), 0)
    flat = (shapely.get_dimensions(shapes) < 2) | shapely.is_empty(shapes)
    if flat.any():
        raise InputError(f"The areas {some(labels[flat])} have no polygon. For points, use Graph.knn.")
    if invalid.any():
        warn(f"The polygons of {some(labels[invalid].unique())} were invalid, and have been repaired.")
    if not labels.is_unique:
        warn(f"The areas {some(labels[labels.duplicated()].unique())} have several rows, which were merged.")
        codes, labels = pd.factorize(labels)
        groups = pd.Series(codes).groupby(codes).indices.values()
        shapes = np.array([shapely.union_all(shapes[rows]) for rows in groups], object)
    return geopandas.GeoSeries(shapes, index=labels, crs=polygons.crs)


def neighbours(areas: Any, rook: bool, tolerance: float | None) -> tuple[Array, Array]:
    """The pairs i < j of areas within `tolerance` of each other; for `rook`, along more than a corner."""
    shapes = np.array(areas.array, object)
    if tolerance is not None:
        return _pairs(shapes, rook, tolerance)
    # Whatever the unit, a gap is never a visible part of a typical area.
    limit = 0.005 * float(np.sqrt(np.median(shapely.area(shapes))))
    if areas.crs is not None and areas.crs.axis_info:
        unit = (
            _METRES_PER_DEGREE if areas.crs.is_geographic else areas.crs.axis_info[0].unit_conversion_factor
        )
        return _pairs(shapes, rook, min(_GAP_METRES / unit, limit))
    if np.abs(areas.total_bounds).max() > 360:
        return _pairs(shapes, rook, min(_GAP_METRES, limit))
    # With no stated unit these may be degrees. They are taken as metres only if the map falls apart otherwise.
    fine = _pairs(shapes, rook, min(_GAP_METRES / _METRES_PER_DEGREE, limit), min(_GAP_METRES, limit))
    if _pieces(len(shapes), *fine) == 1:
        return fine
    coarse = _pairs(shapes, rook, min(_GAP_METRES, limit))
    return coarse if 2 * _pieces(len(shapes), *coarse) <= _pieces(len(shapes), *fine) else fine


def _pieces(n: int, i: Array, j: Array) -> int:
    return csgraph.connected_components(sparse.coo_array((np.ones(len(i)), (i, j)), (n, n)), directed=False)[
        0
    ]


def _pairs(shapes: Array, rook: bool, tolerance: float, overlap: float = 0.0) -> tuple[Array, Array]:
    """Corners may also overlap by as much as `overlap`, where that is above the tolerance."""
    i, j = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=tolerance)
    i, j = i[i < j], j[i < j]
    if rook:
        # At a corner, only a few tolerances of one border lie near the other area.
        grown = shapely.buffer(shapes, tolerance, quad_segs=1) if tolerance else shapes
        shared = shapely.length(shapely.intersection(shapely.boundary(shapes)[i], grown[j]))
        fault, short = np.full(len(i), tolerance), shared < 10 * overlap
        # Along a border an overlap is far longer than it is deep. At a corner it is not.
        common = shapely.intersection(shapes[i[short]], shapes[j[short]])
        depth = 2 * shapely.area(common) / np.maximum(shapely.length(common), np.finfo(float).tiny)
        fault[short] = np.maximum(depth, tolerance)
        along = (shared > 10 * fault) | shapely.contains(shapes[i], shapes[j])
        i, j = i[along], j[along]
    return i, j
