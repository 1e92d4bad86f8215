"""CPO and PIT: how well each row is predicted from all the others."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._quadrature import gauss_hermite
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.inference.run import Approximation
from pyinla_lite.model.data import Run
from pyinla_lite.model.latent_model import LatentModel
from pyinla_lite.posterior.criteria import cavity, family_theta, log_average, row_expectations


class Cpo:
    """Leave-one-out checks, one value for each data row; NaN where there is no response.

    `cpo` is p(yᵢ | the other rows) and `pit` is P(Y ≤ yᵢ | the other rows). `failure` is 1 where they are
    unreliable. For counts `pit` is not uniform even under a true model: use `pit_mid` or `pit_randomised`.
    """

    def __init__(self, log_cpo: Array, failure: Array, pit: Callable[[], tuple[Array, Array]]) -> None:
        self.log_cpo, self.cpo, self.failure, self._compute = log_cpo, np.exp(log_cpo), failure, pit

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self._compute()

    @property
    def pit(self) -> Array:
        """P(Y ≤ y)."""
        return self._bounds[1]

    @property
    def pit_mid(self) -> Array:
        """P(Y < y) + ½ P(Y = y)."""
        return (self._bounds[0] + self._bounds[1]) / 2

    def pit_randomised(self, seed: Any = 0) -> Array:
        """Uniform between P(Y < y) and P(Y ≤ y), and so uniform on (0, 1) under a true model."""
        low, high = self._bounds
        return low + np.random.default_rng(seed).random(len(low)) * (high - low)

    def __repr__(self) -> str:
        return f"Cpo(sum of logs={np.nansum(self.log_cpo):.2f}, failures={int(np.nansum(self.failure))})"


def _expected_cdf(model: LatentModel, point: Conditional, run: Run) -> Array:
    """∫ F(y | η) cavity(η) dη. Where F is a sharp step within the cavity, the nodes crowd around the step."""
    theta, left = family_theta(model, point.theta), cavity(point, run.rows)
    mean, variance, _ = (moment[run.rows] for moment in point.predictor)
    sd, likelihood = np.sqrt(left.variance), run.likelihood
    steepness = np.maximum(left.variance / variance - 1, left.variance * likelihood.sharpness(theta) ** 2)
    result, lower = np.empty(len(mean)), -np.inf
    for upper, order in ((0.02, 3), (0.3, 6), (1.5, 14), (np.inf, 0)):
        rows, lower = np.flatnonzero((steepness > lower) & (steepness <= upper)), upper
        if not len(rows):
            continue
        if order:
            z, weights = (part[:, None] for part in gauss_hermite(order))
        else:
            centre, scale = np.clip(-left.shift[rows] / sd[rows], -6, 6), 2 / np.sqrt(1 + steepness[rows])
            low, high = np.arcsinh((-6.5 - centre) / scale), np.arcsinh((6.5 - centre) / scale)
            u = low + (high - low) * np.linspace(0, 1, int(3.5 * (high - low).max()) + 12)[:, None]
            z = centre + scale * np.sinh(u)
            weights = np.cosh(u) * np.exp(-z * z / 2)
            weights /= weights.sum(axis=0)
        eta = (mean + left.shift)[rows] + sd[rows] * z
        result[rows] = (weights * likelihood.cdf(run.obs.take(rows), eta, theta)).sum(axis=0)
    return result


def pit_bounds(model: LatentModel, posterior: Approximation) -> tuple[Array, Array]:
    """P(Y < y) and P(Y ≤ y) given the other rows, for each observed row."""

    def average(run: Run) -> tuple[Array, Array]:
        upper, lower = np.zeros((2, len(run.obs)))
        # A weighted row's CPO is not the probability of its count, so the lower end is worked out too.
        below = None
        if run.likelihood.discrete and run.weights is not None:
            below = run._replace(obs=replace(run.obs, y=np.maximum(run.obs.y - 1, 0)))
        log_cpos = np.array([row_expectations(model, point, run)[3] for point in posterior.points])
        inverse, shares = log_average(posterior.weights, -log_cpos)
        for share, point in zip(shares, posterior.points, strict=True):
            upper += share * _expected_cdf(model, point, run)
            if below:
                lower += share * _expected_cdf(model, point, below) * (run.obs.y > 0)
        upper = np.clip(upper, 0.0, 1.0)
        if not run.likelihood.discrete:
            return upper, upper
        return np.clip(lower if below else upper - np.exp(-inverse), 0.0, upper), upper

    return model.data.by_run(average)
