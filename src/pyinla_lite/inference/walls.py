"""A standard normal's Hamiltonian flow among flat walls, solved exactly (Pakman and Paninski 2014).

The flow is a rotation of (z, momentum), and each wall reflects the momentum. Between bounces the height above
wall j is levelⱼ + aⱼ cos t + bⱼ sin t, so the whole path can be followed with one number for each wall.
"""

import math

import numpy as np

from pyinla_lite._arrays import Array, floats, kernel

_BOUNCES = 200  # for each wall, after which a path is given up
_FLIGHTS = 40  # for one draw


@kernel
def _fly(mean: Array, covariance: Array, x: Array, velocity: Array, duration: float) -> bool:
    """Move the deviation `x` from `mean`, and its `velocity`, in place, for a `duration` below π.

    The first nodes have walls, one for each row of `covariance`, which is the node's covariance with x.
    Between walls the path is x cos t + velocity sin t. False if it was given up.
    """
    for _ in range(_BOUNCES * len(covariance)):
        soonest, wall = np.tan(duration / 2), -1
        for i in range(len(covariance)):
            # With s = tan(t/2), the node is at zero where (m − x)s² + 2vs + (m + x) = 0.
            height, speed = max(mean[i] + x[i], 0.0), velocity[i]
            square = speed * speed - (mean[i] - x[i]) * height
            if square > 0:
                root = np.sqrt(square)
                s = height / (root - speed) if speed < 0 else (root + speed) / (x[i] - mean[i])
                if 0 <= s < soonest:
                    soonest, wall = s, i
        time = 2 * np.arctan(soonest)
        cos, sin = np.cos(time), np.sin(time)
        for i in range(len(x)):
            x[i], velocity[i] = x[i] * cos + velocity[i] * sin, velocity[i] * cos - x[i] * sin
        if wall < 0:
            return True
        duration -= time
        kick = 2 * velocity[wall] / covariance[wall, wall]
        for i in range(len(x)):
            velocity[i] -= kick * covariance[wall, i]
    return False


class Walls:
    """The region level + normalsᵀz ≥ 0. There may be no walls at all."""

    def __init__(self, level: Array, normals: Array) -> None:
        self._level, self._normals = floats(level), normals
        # Beside each wall's height goes what the bounces have added along its normal.
        self._kicks = floats(np.c_[normals.T @ normals, np.eye(len(level))])

    def flow(self, z: Array, momentum: Array, angle: float) -> tuple[Array, Array] | None:
        """Where a path from inside is after an angle below π, or None if it rattled in a corner for too long."""
        cos, sin = math.cos(angle), math.sin(angle)
        end = cos * z + sin * momentum, cos * momentum - sin * z
        if not len(self._level):
            return end
        count = len(self._level)
        x, velocity = (np.r_[start @ self._normals, np.zeros(count)] for start in (z, momentum))
        if not _fly(self._level, self._kicks, x, velocity, angle):
            return None
        return end[0] + self._normals @ x[count:], end[1] + self._normals @ velocity[count:]


def positive_draw(covariance: Array, root: Array, rng: np.random.Generator) -> Array:
    """One draw from N(0, covariance) given that it is at least 0 everywhere. `root` is the Cholesky factor.

    It is the end of a Markov chain whose steps would be independent draws but for the walls.
    """
    covariance, x = floats(covariance), np.sqrt(covariance.diagonal())
    for _ in range(_FLIGHTS):
        _fly(np.zeros(len(x)), covariance, x, root @ rng.standard_normal(len(x)), np.pi / 2)
    return np.maximum(x, 0.0)
