"""Stationary Gaussian fields at places given by coordinates."""

from functools import partial

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag, whole
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, numbered
from pyinla_lite.latent.skew_field import SkewField
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.priors.spatial_range import PcRange
from pyinla_lite.spatial.correlation import MODELS, Correlation
from pyinla_lite.spatial.inverse_correlation import Dense, InverseCorrelation, Vecchia
from pyinla_lite.spatial.sites import as_coordinates, distinct, extent, named_axes, on_globe

_MOST_ENTRIES = 3e7  # of a dense triangle, or of all the neighbourhoods' triangles: about 3 GiB in a fit
_POORLY_SCREENED = ("gaussian", "spherical")  # far sites still matter, given the near ones
_PRECISION = precision(initial=2.0).configured({"prior": "pc.prec", "param": (3.0, 0.05)})


def _range(span: float, dimension: int) -> Hyper:
    """`span` is the range at which the correlation falls to 0.05 across the sites' whole extent."""
    names = "Range for {}", "Log range for {}"
    hyper = Hyper("range", *names, np.exp, "pc.range", (span / 20, 0.05), float(np.log(span / 5)))
    return hyper.offering(**{"pc.range": partial(PcRange, dimension=dimension)})


def _neighbours(given: float | None, n: int, correlation: Correlation) -> int:
    """How many sites each is conditioned on; n − 1 is exact."""
    if given is None:
        exact = 1000 if correlation.model in _POORLY_SCREENED else 500
        count = n if n <= exact else 30 if n <= 3000 else 20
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


class PointField(Component):
    """x ~ N(0, R/τ), with Rᵢⱼ the correlation at distance hᵢⱼ for range a, and θ = (log τ, log a).

    There is one node for each of `sites`, the distinct places in order of first appearance. `globe` says
    which columns are longitude and latitude, if the coordinates are those.
    """

    def __init__(
        self, coords: Array, correlation: Correlation, neighbours: float | None, globe: tuple[int, int] | None
    ) -> None:
        self._globe = globe
        points, self.placement = distinct(self._points(coords))
        n, self.sites = len(points), coords[np.unique(self.placement, return_index=True)[1]]
        if n < 3:
            raise InputError(f"A field needs three or more distinct sites, but coords has {n}.")
        # Smooth correlations are not positive definite in great-circle distance, so they get chords.
        geometry = points, correlation, globe is not None and not correlation.smooth
        count = _neighbours(neighbours, n, correlation)
        self.inverse: InverseCorrelation = Dense(*geometry) if count == n - 1 else Vecchia(*geometry, count)
        self.rows, self.cols, self.order = self.inverse.rows, self.inverse.cols, self.inverse.order
        self.labels, self.size, self.null_space = numbered(n), n, no_rows(n)
        self.hypers = (_PRECISION, _range(extent(points) / correlation.reach, coords.shape[1]))
        if globe:
            self.notes += ("The coordinates are taken as longitude and latitude, so the range is in km.",)
        if count < n - 1:
            self.notes += (f"Vecchia's approximation is used, with {count} neighbours a site.",)
            if correlation.model in _POORLY_SCREENED:
                self.notes += (
                    f"It is rough for a {correlation.model} covariance, whose range and precision may be off by "
                    "half an sd. Check with more neighbours, or use model='matern'.",
                )

    def precision(self, theta: Array) -> Array:
        return np.exp(theta[0]) * self.inverse(theta[1]).values

    def log_determinant(self, theta: Array) -> float:
        return self.size * theta[0] + self.inverse(theta[1]).log_determinant

    def extend(self, coords: Array, theta: Array, mean: Array) -> tuple[sparse.csr_array, Array, Array]:
        """(weights, shift, variance): at each of these places the field is N(weights @ x + shift, variance)."""
        coords = as_coordinates(coords)
        if coords.shape[1] != self.sites.shape[1]:
            raise InputError(f"The field has {self.sites.shape[1]} coordinates, not {coords.shape[1]}.")
        weights, left = self.inverse.kriging(self._points(coords), theta[1])
        return weights, np.zeros(len(left)), np.exp(-theta[0]) * left

    def _points(self, coords: Array) -> Array:
        return on_globe(coords[:, self._globe]) if self._globe else coords


def point_field(
    model: str,
    coords: Array,
    skew: bool = False,
    nu: float | None = None,
    neighbours: float | None = None,
    longlat: bool | None = None,
    coords_text: str = "",
) -> Component:
    """The field of an f() term. Unless `longlat` says, the coordinates' names tell whether they are degrees."""
    correlation, coords = Correlation.named(model, nu), as_coordinates(coords)
    globe = named_axes(coords_text) if coords.shape[1] == 2 else None
    if longlat is not None:
        globe = (globe or (0, 1)) if flag(longlat, "longlat") else None
    if globe and coords.shape[1] != 2:
        raise InputError("longlat=TRUE needs two columns: coords=cbind(longitude, latitude).")
    field = PointField(coords, correlation, neighbours, globe)
    return SkewField(field) if flag(skew, "skew") else field


for _model in MODELS:
    COMPONENTS.register(_model)(partial(point_field, _model))
