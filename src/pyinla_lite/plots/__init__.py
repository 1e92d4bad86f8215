"""Plots of a fit. Each takes an optional matplotlib axes as `ax=`, and returns the axes that it drew on."""

from pyinla_lite.plots.checks import cpo_by_row, cpo_histogram, fitted_against_observed, pit_histogram
from pyinla_lite.plots.densities import marginal
from pyinla_lite.plots.forest import forest
from pyinla_lite.plots.maps import area_map
from pyinla_lite.plots.survival import cox_snell_plot, frailty_map, survival_curves

__all__ = [
    "area_map",
    "cox_snell_plot",
    "cpo_by_row",
    "cpo_histogram",
    "fitted_against_observed",
    "forest",
    "frailty_map",
    "marginal",
    "pit_histogram",
    "survival_curves",
]
