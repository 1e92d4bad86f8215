"""Plots of a fit. Each takes an optional matplotlib axes as `ax=`, and returns the axes that it drew on."""

from pyinla_lite.plots.checks import cpo_by_row, cpo_histogram, fitted_against_observed, pit_histogram
from pyinla_lite.plots.densities import marginal
from pyinla_lite.plots.forest import forest
from pyinla_lite.plots.maps import area_map

__all__ = [
    "area_map",
    "cpo_by_row",
    "cpo_histogram",
    "fitted_against_observed",
    "forest",
    "marginal",
    "pit_histogram",
]
