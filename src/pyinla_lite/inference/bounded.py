"""The strategy for models with bounded nodes. A step has no curvature to expand in, so only EP can fit it."""

from contextlib import suppress

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FitError
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.ep import Effort, Sites, propagate
from pyinla_lite.inference.newton import find_mode
from pyinla_lite.inference.skewness import DENSE_LIMIT
from pyinla_lite.likelihoods.links import Derivatives
from pyinla_lite.model.latent_model import Given, LatentModel

_EFFORT = Effort(0.01, DENSE_LIMIT)
# The site that turns N(0, 1) into a Gaussian with the moments of its positive half.
_SITE_MEAN, _SITE_CURVATURE = 1.25, 1.75


def _first_sites(model: LatentModel, given: Given, x: Array | None) -> Sites:
    """Those of the Laplace fit in which each bound has the site that it would have on its own."""
    data = len(model.data.obs)

    def derivatives(eta: Array, family: Array) -> Derivatives:
        value, first, second, third = model.data.derivatives(eta, family)
        gap = _SITE_MEAN - eta[data:]
        value[data:], first[data:] = -_SITE_CURVATURE * gap**2 / 2, _SITE_CURVATURE * gap
        second[data:] = -_SITE_CURVATURE
        return value, first, second, third

    mode = find_mode(model, given, x, 1e-2, derivatives)
    return Sites(mode.x, np.abs(mode.curvature), mode.slope)


def bounded(
    model: LatentModel, theta: Array, start: Conditional | Array | None, gradient: bool
) -> Conditional:
    """Expectation propagation, from a neighbour's sites if they serve."""
    given = model.given(theta)
    if isinstance(start, Conditional):
        with suppress(FitError):
            sites = Sites(start.latent.mean, start.curvature, start.slope)
            return propagate(model, given, sites, _EFFORT, gradient, patient=True)
        start = start.latent.mean
    return propagate(model, given, _first_sites(model, given, start), _EFFORT, gradient, patient=True)
