"""Rules for expectations under a standard normal."""

from functools import cache

import numpy as np

from pyinla_lite._arrays import Array

# The Gauss–Hermite order for a likelihood that bends over a distance of 1, by the variance of η.
_ORDERS = ((0.003, 5), (0.03, 7), (0.12, 9), (0.4, 13), (1.5, 21), (4.0, 41))


@cache
def gauss_hermite(order: int) -> tuple[Array, Array]:
    """Nodes, and weights that sum to 1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


@cache
def _trapezoid(count: int) -> tuple[Array, Array]:
    nodes = np.linspace(-8, 8, count)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def normal_rule(variance: float) -> tuple[Array, Array]:
    """A rule that is enough for this variance of η. Its middle node is 0."""
    for limit, order in _ORDERS:
        if variance <= limit:
            return gauss_hermite(order)
    # The likelihood is now nearly a step, which evenly spaced nodes resolve better.
    return _trapezoid(81 if variance < 12 else 201 if variance < 80 else 601)
