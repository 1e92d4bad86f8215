"""Hamiltonian flight under a Gaussian, exactly, with walls at zero (Pakman and Paninski 2014)."""

import numpy as np

from pyinla_lite._arrays import Array, floats, kernel

_FLIGHTS = 40


@kernel
def fly(mean: Array, covariance: Array, x: Array, velocity: Array, duration: float) -> None:
    """Move the deviation `x` from `mean`, and its `velocity`, in place, for a `duration` below π.

    The first nodes have walls, one for each row of `covariance`, which is the node's covariance with x.
    Between walls the path is x cos t + velocity sin t.
    """
    while True:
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
            return
        duration -= time
        kick = 2 * velocity[wall] / covariance[wall, wall]
        for i in range(len(x)):
            velocity[i] -= kick * covariance[wall, i]


def positive_draw(covariance: Array, root: Array, rng: np.random.Generator) -> Array:
    """One draw from N(0, covariance) given that it is at least 0 everywhere. `root` is the Cholesky factor.

    It is the end of a Markov chain whose steps would be independent draws but for the walls.
    """
    covariance, x = floats(covariance), np.sqrt(covariance.diagonal())
    for _ in range(_FLIGHTS):
        fly(np.zeros(len(x)), covariance, x, root @ rng.standard_normal(len(x)), np.pi / 2)
    return np.maximum(x, 0.0)
