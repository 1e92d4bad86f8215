"""Tilted densities: each row's Gaussian marginal, with its site swapped for the true likelihood."""

from typing import NamedTuple

import numpy as np

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite._quadrature import normal_rule
from pyinla_lite.likelihoods.step import Step, tilted_step
from pyinla_lite.model.data import Data, Run


class Nodes(NamedTuple):
    """A quadrature of one run's rows, with a row of each table for each standard normal node z."""

    z: Array
    weights: Array
    log_density: Array
    ratio: Array  # of the likelihood to the site, over e^top
    top: Array


@kernel
def _log_ratios(
    z: Array, sd: Array, curvature: Array, slope: Array, log_density: Array, out: Array, top: Array
) -> None:
    for k in range(len(z)):
        for i in range(len(sd)):
            distance = z[k] * sd[i]
            value = out[k, i] = log_density[k, i] + distance * (distance * curvature[i] / 2 - slope[i])
            top[i] = value if k == 0 or value > top[i] else top[i]
    for k in range(len(z)):
        for i in range(len(sd)):
            out[k, i] -= top[i]


@kernel
def _to_cumulants(sums: Array) -> None:
    """From the integrals of 1, z, …, z⁴ to the mass, mean, variance, skewness and excess kurtosis."""
    for i in range(sums.shape[1]):
        scale = 1 / sums[0, i]
        mean, second, third, fourth = (
            sums[1, i] * scale,
            sums[2, i] * scale,
            sums[3, i] * scale,
            sums[4, i] * scale,
        )
        square = mean * mean
        variance = 1e-3 if second - square < 1e-3 else second - square
        sums[1, i], sums[2, i] = mean, variance
        sums[3, i] = (third - mean * (3 * second - 2 * square)) / (variance * np.sqrt(variance))
        sums[4, i] = (fourth - 4 * mean * third + square * (6 * second - 3 * square)) / (
            variance * variance
        ) - 3


def tilted_nodes(
    run: Run, theta: Array, mean: Array, variance: Array, curvature: Array, slope: Array
) -> Nodes:
    """Gauss–Hermite nodes on each row's marginal, as many as the widest one needs."""
    z, weights = normal_rule(run.likelihood.sharpness(theta) ** 2 * variance.max())
    sd = np.sqrt(variance)
    eta = z[:, None] * sd
    eta += mean
    log_density, ratio, top = floats(run.log_density(eta, theta)), np.empty(eta.shape), np.empty(len(sd))
    _log_ratios(z, sd, floats(curvature), floats(slope), log_density, ratio, top)
    return Nodes(z, weights, log_density, np.exp(ratio, out=ratio), top)


def tilted(data: Data, theta: Array, *rows: Array) -> tuple[Array, ...]:
    """log E[p/site]; the tilted mean and variance in the marginal's units; its third and fourth cumulants.

    `rows` are the marginals' means and variances, and the sites' curvatures and slopes.
    """

    def moments(run: Run) -> tuple[Array, ...]:
        own = (values[run.rows] for values in rows)
        if isinstance(run.likelihood, Step):
            return tilted_step(*own)
        nodes = tilted_nodes(run, theta, *own)
        sums = (nodes.weights * nodes.z ** np.arange(5)[:, None]) @ nodes.ratio
        _to_cumulants(sums)
        return nodes.top + np.log(sums[0]), *sums[1:]

    return data.by_run(moments)
