"""Survival analysis on top of fits: ratios, curves, residuals, simulation and the STSU model."""

from pyinla_lite.survival.curves import curve, median_time
from pyinla_lite.survival.observed import cox_snell, kaplan_meier
from pyinla_lite.survival.ratios import frailties, hazard_ratios, time_ratios
from pyinla_lite.survival.simulate import simulate, simulate_field
from pyinla_lite.survival.stsu import Stsu, stsu

__all__ = [
    "Stsu",
    "cox_snell",
    "curve",
    "frailties",
    "hazard_ratios",
    "kaplan_meier",
    "median_time",
    "simulate",
    "simulate_field",
    "stsu",
    "time_ratios",
]
