"""Places given by coordinates: which are distinct, how far apart they are, and which are near which."""

import re

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError

EARTH_RADIUS = 6371.0088  # km, the mean radius

_LONGITUDE = r"(?<![a-z])(lon|long|lng|longitude)(?![a-z])"
_LATITUDE = r"(?<![a-z])(lat|latitude)(?![a-z])"


def as_coordinates(coords: Array) -> Array:
    """One row for each place, with one to three finite columns."""
    coords = np.asarray(coords, float)
    coords = coords[:, None] if coords.ndim == 1 else coords
    if coords.ndim != 2 or not 1 <= coords.shape[1] <= 3:
        raise InputError(f"coords must have one, two or three columns, but its shape is {coords.shape}.")
    if not np.isfinite(coords).all():
        raise InputError("coords has a missing or infinite value.")
    return coords


def named_axes(text: str) -> tuple[int, int] | None:
    """The columns of longitude and latitude, if an expression such as `cbind(lat, lon)` names them."""
    longitude, latitude = (re.search(pattern, text.lower()) for pattern in (_LONGITUDE, _LATITUDE))
    if not (longitude and latitude):
        return None
    return (0, 1) if longitude.start() < latitude.start() else (1, 0)


def on_globe(degrees: Array) -> Array:
    """Longitudes and latitudes as points in space, in km from the Earth's centre."""
    if (np.abs(degrees) > (360, 90)).any():
        raise InputError(
            "Longitude and latitude must be degrees, within ±360 and ±90, but the columns "
            f"reach {', '.join(f'{v:g}' for v in np.abs(degrees).max(axis=0))}. For projected coordinates, "
            "pass longlat=FALSE."
        )
    # One place must give one point, on the date line and at the poles too.
    longitude, latitude = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    across = np.where(np.abs(degrees[:, 1]) == 90, 0.0, np.cos(latitude))
    return EARTH_RADIUS * np.c_[across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]


def great_circle(chord: Array) -> Array:
    """The distance along the Earth's surface between points that are `chord` km apart in space."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))


def distinct(coords: Array) -> tuple[Array, Array]:
    """The distinct places in order of first appearance, and each row's position among them."""
    position = pd.DataFrame(coords).groupby(list(range(coords.shape[1])), sort=False).ngroup().to_numpy()
    return coords[np.unique(position, return_index=True)[1]], position


def extent(points: Array) -> float:
    """The diameter of the smallest ball about the points' centre that holds them all."""
    return 2 * float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def separation(first: Array, second: Array) -> Array:
    """The straight distance between points, whose coordinates run along the last axis."""
    return np.sqrt(sum((first[..., k] - second[..., k]) ** 2 for k in range(first.shape[-1])))


def earlier_neighbours(points: Array, count: int) -> Array:
    """For each point, the `count` nearest of those that precede it in the maximin order, padded with −1.

    That order takes next the point farthest from all that it has taken (Guinness 2018). Ties are broken
    the same way whatever the order of the rows and the unit of distance.
    """
    n = len(points)
    rounded = np.round((points - points.min(axis=0)) / extent(points), 9)
    order = np.lexsort(rounded.T)
    axes, found = rounded[order].T.copy(), np.full((n, count), -1)
    gap = np.full(n, np.inf)
    pick = int(np.argmin(((axes.T - axes.mean(axis=1)) ** 2).sum(axis=1)))
    for i in range(n):
        for values in (*axes, order, gap):
            values[i], values[pick] = values[pick], values[i]
        square = ((axes - axes[:, i, None]) ** 2).sum(axis=0)
        near = np.argpartition(square[:i], count)[:count] if i > count else np.arange(i)
        found[order[i], count - len(near) :] = order[near]
        np.minimum(gap, square, out=gap)
        gap[: i + 1] = -1.0
        pick = int(np.argmax(gap))
    return found
