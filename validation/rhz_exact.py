"""An independent check of the overdispersed RHZ models of Slovenia, where we differ from R-INLA.

    python -m validation.rhz_exact

The field is the dense Bφ₂. The hyperparameters run over a regular grid, and at each point the latent
posterior is importance-sampled from a Gaussian at its mode. None of the package's inference is used.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, special

from pyinla_lite import Graph
from validation import cases
from validation.slovenia import municipalities

LOG_PRECISIONS, DRAWS = np.arange(0.25, 18, 0.5), 400


def nbinomial(y: np.ndarray, theta: float, log_mean: np.ndarray) -> np.ndarray:
    size = np.exp(theta)
    constant = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1) - y * theta
    return constant + y * log_mean - (y + size) * np.log1p(np.exp(log_mean) / size)


def size_prior(theta: float) -> float:
    """pc.mgamma(7), up to a constant."""
    size = np.exp(theta)
    distance = np.sqrt(2 * (theta - special.digamma(size)))
    return np.log((size * special.polygamma(1, size) - 1) / distance) - 7 * distance


def gammacount(y: np.ndarray, theta: float, log_mean: np.ndarray) -> np.ndarray:
    alpha, time = np.exp(theta), np.exp(theta + log_mean)
    mass = special.gammainc(alpha * y, time) - special.gammainc(alpha * (y + 1), time)
    return np.log(np.maximum(mass, 1e-30))


def alpha_prior(theta: float) -> float:
    """pc.gammacount(3), up to a constant."""
    alpha = np.exp(theta)
    distance = np.sqrt(2 * ((alpha - 1) * special.digamma(alpha) - special.gammaln(alpha)))
    return np.log(alpha * abs(alpha - 1) * special.polygamma(1, alpha) / distance) - 3 * distance


FAMILIES = {
    "nbinomial": (nbinomial, size_prior, np.arange(1.75, 15, 0.25)),
    "gammacount": (gammacount, alpha_prior, np.arange(-1.1, 0.6, 0.12)),
}


def _peak(grid: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The top of a quadratic through the nine points around the highest."""
    top = grid[np.argmax(heights)]
    steps = [np.diff(np.unique(axis))[0] for axis in grid.T]
    near = (np.abs(grid - top) < 1.5 * np.array(steps)).all(axis=1)
    a, b = (grid - top)[near].T
    c = np.linalg.lstsq(np.c_[a, b, a * a / 2, a * b, b * b / 2, np.ones(len(a))], heights[near])[0]
    return top - np.linalg.solve([c[2:4], c[3:5]], c[:2])


def _sampled(
    log_likelihood: Callable, design: np.ndarray, precision: np.ndarray, mode: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The latent mode, draws around it, and their log weights without the likelihood."""
    for _ in range(4):
        below, at, above = log_likelihood(design @ mode + np.array([[-0.01], [0], [0.01]]))
        factor = linalg.cholesky((design.T * (2 * at - below - above) / 1e-4) @ design + np.diag(precision))
        mode = mode + linalg.cho_solve((factor, False), design.T @ (above - below) / 0.02 - precision * mode)
    draws = mode + linalg.solve_triangular(factor, noise).T
    constant = np.log(precision).sum() / 2 - np.log(factor.diagonal()).sum()
    return mode, draws, constant - draws**2 @ precision / 2 + (noise**2).sum(axis=0) / 2


def independent(family: str, data: pd.DataFrame, graph: Graph) -> tuple[float, float, np.ndarray]:
    """DIC, WAIC and the field's posterior sds."""
    density, prior, thetas = FAMILIES[family]
    y, offset, x = data.O.to_numpy(), np.log(data.E.to_numpy()), np.c_[np.ones(len(data)), data.SEc]
    basis, structure = linalg.null_space(x.T), np.diag(graph.degrees) - graph.adjacency.toarray()
    roots, axes = np.linalg.eigh(basis.T @ structure @ basis)
    design, rng = np.c_[x, basis @ axes], np.random.default_rng(0)

    def log_likelihood(theta: float, eta: np.ndarray) -> np.ndarray:
        return density(y, theta, eta + offset)

    grid, masses, moments, mode = np.array([*product(thetas, LOG_PRECISIONS)]), [], [], np.zeros(len(y))
    for theta, log_tau in grid:
        noise, precision = (
            rng.standard_normal((len(y), DRAWS // 2)),
            np.r_[0.01, 0.01, np.exp(log_tau) * roots],
        )
        mode, draws, ratios = _sampled(
            partial(log_likelihood, theta), design, precision, mode, np.c_[noise, -noise]
        )
        eta = draws @ design.T
        logs, field = log_likelihood(theta, eta), eta - draws[:, :2] @ x.T
        ratios += logs.sum(axis=1)
        pc_prec = np.log(0.01) * np.exp(-log_tau / 2) - log_tau / 2
        masses.append(special.logsumexp(ratios) + prior(theta) + pc_prec)
        moments.append(
            special.softmax(ratios) @ np.array([eta, logs, logs**2, np.exp(logs), field, field**2])
        )
    eta, logs, squares, densities, field, field_squares = np.tensordot(special.softmax(masses), moments, 1)
    dic = -4 * logs.sum() + 2 * log_likelihood(_peak(grid, np.array(masses))[0], eta).sum()
    return dic, -2 * (np.log(densities) - (squares - logs**2)).sum(), np.sqrt(field_squares - field**2)


def main() -> None:
    data, graph = municipalities()
    for family in FAMILIES:
        name, exact = f"slovenia_{family}_rhz", independent(family, data, graph)
        fit = cases.fit_case(cases.cases()[name], data, graph, num_threads=1)
        theirs = cases.reference(f"r-inla/{name}.json")
        print(f"{name}: DIC, WAIC, and the rms log ratio of the field's sds to the independent ones")
        for source, (dic, waic, sd) in {
            "independent": exact,
            "pyinla_lite": (fit.dic.dic, fit.waic.waic, fit.summary_random["id"]["sd"]),
            "R-INLA": (theirs["dic"], theirs["waic"], theirs["random"]["id"]["sd"]),
        }.items():
            print(f"  {source:12} {dic:.2f} {waic:.2f} {np.sqrt(np.mean(np.log(sd / exact[2]) ** 2)):.3f}")


if __name__ == "__main__":
    main()
