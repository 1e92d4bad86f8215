"""Stationary Gaussian fields at places given by coordinates."""

from functools import partial
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, whole
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.priors.spatial_range import PcRange
from pyinla_lite.spatial.correlation import MODELS, Correlation
from pyinla_lite.spatial.inverse_correlation import Dense, InverseCorrelation, Vecchia
from pyinla_lite.spatial.sites import as_coordinates, distinct, extent, named_axes, on_globe

_MOST_ENTRIES = 3e7  # of a dense triangle, or of all the neighbourhoods' triangles: about 3 GiB in a fit
_PRECISION = precision(initial=2.0).configured({"prior": "pc.prec", "param": (3.0, 0.05)})


class PointField(Component):
    """x ~ N(0, R/τ), with Rᵢⱼ the correlation at distance hᵢⱼ for range a, and θ = (log τ, log a).

    There is one node for each of `sites`, the distinct places in order of first appearance.
    """

    def __init__(
        self,
        sites: Array,
        placement: Array,
        inverse: InverseCorrelation,
        range_: Hyper,
        notes: tuple[str, ...],
    ) -> None:
        self.sites, self.placement, self.inverse, self.notes = sites, placement, inverse, notes
        self.hypers = (_PRECISION, range_)
        self.labels, self.size, self.null_space = numbered(len(sites)), len(sites), no_rows(len(sites))
        self.rows, self.cols, self.order = inverse.rows, inverse.cols, inverse.order

    def precision(self, theta: Array) -> Array:
        return np.exp(theta[0]) * self.inverse(theta[1]).values

    def log_determinant(self, theta: Array) -> float:
        return self.size * theta[0] + self.inverse(theta[1]).log_determinant


def _range(span: float, dimension: int) -> Hyper:
    """`span` is the range at which the correlation falls to 0.05 across the sites' whole extent."""
    names = "Range for {}", "Log range for {}"
    hyper = Hyper("range", *names, np.exp, "pc.range", (span / 20, 0.05), float(np.log(span / 5)))
    return hyper.offering(**{"pc.range": partial(PcRange, dimension=dimension)})


def _neighbours(given: Any, n: int, correlation: Correlation) -> int:
    """How many sites each is conditioned on; n − 1 is exact."""
    if given is None:
        count = n if n <= 500 else 30
    else:
        count = n if np.isscalar(given) and given == np.inf else whole(given, "neighbours")
    count = min(count, n - 1)
    entries = (count + 1) ** 2 / 2 * (1 if count == n - 1 else n)
    if entries > _MOST_ENTRIES:
        raise InputError(
            f"{n:,} sites with {count:,} neighbours each would need about {entries / 1e7:.0f} GiB. Give fewer "
            "neighbours, round the coordinates so that close sites merge, or use model='rw2d'."
        )
    return count


def point_field(
    model: str,
    coords: Array,
    nu: float | None = None,
    neighbours: float | None = None,
    longlat: bool | None = None,
    coords_text: str = "",
    memory: dict[str, Any] | None = None,
) -> Component:
    """The field of an f() term. Sites that are not in `memory` from an earlier build are places to predict at."""
    correlation, coords = Correlation.named(model, nu), as_coordinates(coords)
    known = ({} if memory is None else memory).setdefault("sites", distinct(coords)[0])
    sites, placement = distinct(np.concatenate([known, coords]))
    n, axes = len(known), named_axes(coords_text) if coords.shape[1] == 2 else None
    if n < 3:
        raise InputError(f"A field needs three or more distinct sites, but coords has {n}.")
    longlat = axes is not None if longlat is None else flag(longlat, "longlat")
    points = on_globe(sites[:, axes] if axes else sites) if longlat else sites
    # Smooth correlations are not positive definite in great-circle distance (Gneiting 2013), so they get chords.
    geometry = points, n, correlation, longlat and not correlation.smooth
    count = _neighbours(neighbours, n, correlation)
    inverse = Dense(*geometry) if count == n - 1 else Vecchia(*geometry, count)
    notes = ["The coordinates are longitude and latitude, so the range is in km."] * longlat
    notes += [f"Vecchia's approximation, with {count} neighbours a site."] * (count < n - 1)
    range_ = _range(extent(points[:n]) / correlation.reach, coords.shape[1])
    return PointField(sites, placement[n:], inverse, range_, tuple(notes))


for _model in MODELS:
    COMPONENTS.register(_model)(partial(point_field, _model))
