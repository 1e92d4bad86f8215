"""A standard normal's Hamiltonian flow among flat walls, solved exactly (Pakman and Paninski 2014).

The flow is a rotation of (z, momentum), and each wall reflects the momentum. Between bounces the height above
wall j is levelⱼ + aⱼ cos t + bⱼ sin t, so the whole path can be followed with one number for each wall.
"""

import math

import numpy as np

from pyinla_lite._arrays import Array, floats, strict_kernel

_BOUNCES = 200  # for each wall, after which a path is given up


@strict_kernel
def _follow(level: Array, gram: Array, pairs: Array, angle: float) -> bool:
    """Advance pairs[0] = (a, b), and pairs[1], what the bounces have added along each wall's normal."""
    for _ in range(_BOUNCES * len(level)):
        step, wall = angle, -1
        for j in range(len(level)):
            a, b = pairs[0, 0, j], pairs[0, 1, j]
            radius = math.hypot(a, b)
            if radius > abs(level[j]) and level[j] + a < radius * step:
                # The crossing on the way down. Rounding can put one that is due now a hair in the past.
                t = math.atan2(b, a) + math.acos(-level[j] / radius)
                t = max(t, 0.0) if b < 0 else t
                if t < step:
                    step, wall = t, j
        cos, sin = math.cos(step), math.sin(step)
        for k in range(2):
            for j in range(len(level)):
                a, b = pairs[k, 0, j], pairs[k, 1, j]
                pairs[k, 0, j], pairs[k, 1, j] = cos * a + sin * b, cos * b - sin * a
        if wall < 0:
            return True
        angle -= step
        impulse = -2 * pairs[0, 1, wall] / gram[wall, wall]
        pairs[1, 1, wall] += impulse
        for j in range(len(level)):
            pairs[0, 1, j] += impulse * gram[wall, j]
    return False


class Walls:
    """The region level + normalsᵀz ≥ 0. There may be no walls at all."""

    def __init__(self, level: Array, normals: Array) -> None:
        self._level, self._normals, self._gram = floats(level), normals, floats(normals.T @ normals)

    def flow(self, z: Array, momentum: Array, angle: float) -> tuple[Array, Array] | None:
        """Where a path from inside is after this angle, or None if it rattled in a corner for too long."""
        cos, sin = math.cos(angle), math.sin(angle)
        end = cos * z + sin * momentum, cos * momentum - sin * z
        if not len(self._level):
            return end
        pairs = np.zeros((2, 2, len(self._level)))
        pairs[0] = z @ self._normals, momentum @ self._normals
        if not _follow(self._level, self._gram, pairs, angle):
            return None
        return end[0] + self._normals @ pairs[1, 0], end[1] + self._normals @ pairs[1, 1]
