"""The place half of STSU: counts by area are multinomial, with probabilities z/Σz, z = K exp(V), V ~ N(0, vI).

A knot that the data need has a narrow posterior, and one that they do not has the prior's long left tail, so no
Gaussian in V fits. The posterior is therefore written in standard normal coordinates e, through

    exp(Vⱼ) = exp(aⱼ) log(1 + exp(uⱼ)),    u = m + Le,

with a, m and L fitted by variational Bayes. Hamiltonian moves in e then mend what that leaves.

The probabilities ignore a shift of all V. So V's mean is given a flat prior and the counts are taken as
Poisson with means z, which pins that shift and leaves the probabilities' posterior as it was.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from pyinla_lite._arrays import Array
from pyinla_lite.likelihoods.links import softplus

_LEAPS = 16  # in one Hamiltonian move


def knot_grid(points: Array, side: int) -> tuple[Array, float]:
    """A square grid that covers the points, with `side` knots along their longer extent; and its spacing."""
    low, high = points.min(axis=0), points.max(axis=0)
    spacing = float((high - low).max() / (side - 1))
    counts = np.ceil((high - low) / spacing - 1e-9).astype(int) + 1
    axes = [c + spacing * (np.arange(n) - (n - 1) / 2) for c, n in zip((low + high) / 2, counts, strict=True)]
    return np.reshape(np.meshgrid(*axes), (2, -1)).T, spacing


class Places:
    """The posterior of the areas' probabilities. `kernel` is K, with a row for each area."""

    def __init__(self, kernel: Array, counts: Array, variance: float, rng: np.random.Generator) -> None:
        self._kernel, self._counts, self._variance, self._rng = kernel, counts, variance, rng
        self._reach, n = kernel.sum(axis=0), kernel.shape[1]
        self._below = np.tril_indices(n, -1)
        half = rng.standard_normal((max(256, 4 * n), n))
        base = np.concatenate([half, -half])
        base = np.linalg.solve(np.linalg.cholesky(base.T @ base / len(base)), base.T).T
        start = np.zeros(3 * n + len(self._below[0]))
        start[:n] = np.log(counts.sum() / kernel.sum())
        found = optimize.minimize(self._loss, start, (base,), "L-BFGS-B", True, options={"maxiter": 150})
        self._a, self._m, self._root = self._unpacked(found.x)

    def _unpacked(self, packed: Array) -> tuple[Array, Array, Array]:
        a, m, log_diagonal = packed[: 3 * len(self._reach)].reshape(3, -1)
        root = np.diag(np.exp(log_diagonal))
        root[self._below] = packed[3 * len(a) :]
        return a, m, root

    def _log_density(self, a: Array, u: Array) -> tuple[Array, Array, Array]:
        """For each row of u: its log posterior density, with the gradients in V and in u."""
        size = softplus(u)
        weights, v = np.exp(a) * size, a + np.log(size)
        z, centred, rise = weights @ self._kernel.T, v - v.mean(axis=1, keepdims=True), special.expit(u)
        slope = rise / size
        by_knot = np.log(slope) - centred * centred / (2 * self._variance)
        in_v = weights * ((self._counts / z) @ self._kernel - self._reach) - centred / self._variance
        total = np.log(z) @ self._counts - z.sum(axis=1) + by_knot.sum(axis=1)
        return total, in_v, (in_v - 1) * slope + 1 - rise

    def _loss(self, packed: Array, base: Array) -> tuple[float, Array]:
        """Minus the evidence's lower bound, averaged over fixed draws, and its gradient."""
        a, m, root = self._unpacked(packed)
        total, in_v, in_u = self._log_density(a, m + base @ root.T)
        in_root, loss = in_u.T @ base / len(base), -total.mean() - np.log(root.diagonal()).sum()
        parts = in_v.mean(axis=0), in_u.mean(axis=0), in_root.diagonal() * root.diagonal() + 1
        gradient = -np.concatenate([*parts, in_root[self._below]])
        return (loss, gradient) if np.isfinite(loss + gradient.sum()) else (1e100, np.zeros(len(packed)))

    def _at(self, e: Array) -> tuple[Array, Array]:
        total, _, in_u = self._log_density(self._a, self._m + e @ self._root.T)
        return total, in_u @ self._root

    def moves(self, chains: int, warmup: int, count: int) -> Iterator[Array]:
        """Start chains at variational draws, and give their probabilities after each of `count` later moves."""
        rng, step = self._rng, 0.2
        e = rng.standard_normal((chains, len(self._a)))
        height, gradient = self._at(e)
        for move in range(warmup + count):
            size, momentum = step * rng.uniform(0.1, 1.9, (chains, 1)), rng.standard_normal(e.shape)
            energy, there, pull = height - (momentum**2).sum(axis=1) / 2, e, gradient
            for _ in range(_LEAPS):
                momentum = momentum + size / 2 * pull
                there = there + size * momentum
                reached, pull = self._at(there)
                momentum += size / 2 * pull
            gain = np.nan_to_num(reached - (momentum**2).sum(axis=1) / 2 - energy, nan=-np.inf)
            taken = gain > np.log(rng.random(chains))
            e[taken], height[taken], gradient[taken] = there[taken], reached[taken], pull[taken]
            if move < warmup:
                step *= np.exp(2 * (taken.mean() - 0.7) / (1 + move / 10))
            else:
                z = (np.exp(self._a) * softplus(self._m + e @ self._root.T)) @ self._kernel.T
                yield z / z.sum(axis=1, keepdims=True)
