"""Survival analysis on top of fits."""

from pyinla_lite.survival.simulate import simulate, simulate_field

__all__ = ["simulate", "simulate_field"]
