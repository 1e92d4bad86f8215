"""An independent DIC and WAIC for the negative binomial RHZ model of Slovenia.

    python -m validation.rhz_exact

The field is the dense Bφ₂. The hyperparameters run over a regular grid, and at each point the latent
posterior is importance-sampled from a Gaussian at its mode. None of the package's inference is used.
"""

from itertools import product

import numpy as np
from scipy import linalg, special, stats

from validation import cases
from validation.slovenia import municipalities

CASE = "slovenia_nbinomial_rhz"
LOG_SIZES, LOG_PRECISIONS, DRAWS = np.arange(1.75, 15, 0.25), np.arange(0.25, 18, 0.5), 1000


def log_prior(log_size: float, log_precision: float) -> float:
    """pc.mgamma(7) and pc.prec(1, 0.01), up to a constant."""
    size = np.exp(log_size)
    distance = np.sqrt(2 * (log_size - special.digamma(size)))
    slope = (size * special.polygamma(1, size) - 1) / distance
    return np.log(slope) - 7 * distance + np.log(0.01) * np.exp(-log_precision / 2) - log_precision / 2


def main() -> None:
    data, graph = municipalities()
    y, exposure, x = data.O.to_numpy(), data.E.to_numpy(), np.c_[np.ones(len(data)), data.SEc]
    basis, structure = linalg.null_space(x.T), np.diag(graph.degrees) - graph.adjacency.toarray()
    roots, axes = np.linalg.eigh(basis.T @ structure @ basis)
    design, rng = np.c_[x, basis @ axes], np.random.default_rng(0)

    def log_likelihood(eta: np.ndarray, size: float) -> np.ndarray:
        at_one = stats.nbinom.logpmf(y, size, size / (size + exposure))
        return at_one + y * eta - (y + size) * np.log1p(exposure * np.expm1(eta) / (size + exposure))

    grid, masses, moments, mode = list(product(LOG_SIZES, LOG_PRECISIONS)), [], [], np.zeros(len(y))
    for theta in grid:
        size, precision = np.exp(theta[0]), np.r_[0.01, 0.01, np.exp(theta[1]) * roots]
        for _ in range(4):
            mean = exposure * np.exp(design @ mode)
            curvature = (y + size) * size * mean / (size + mean) ** 2
            factor = linalg.cholesky((design.T * curvature) @ design + np.diag(precision))
            gradient = design.T @ (size * (y - mean) / (size + mean)) - precision * mode
            mode = mode + linalg.cho_solve((factor, False), gradient)
        noise = rng.standard_normal((len(y), DRAWS // 2))
        noise = np.c_[noise, -noise]
        draws = mode + linalg.solve_triangular(factor, noise).T
        eta = draws @ design.T
        logs = log_likelihood(eta, size)
        ratios = logs.sum(axis=1) - draws**2 @ precision / 2 + (noise**2).sum(axis=0) / 2
        constant = np.log(precision).sum() / 2 - np.log(factor.diagonal()).sum()
        masses.append(special.logsumexp(ratios) + constant + log_prior(*theta))
        moments.append(special.softmax(ratios) @ np.array([eta, logs, logs**2, np.exp(logs)]))

    weights = special.softmax(masses)
    eta, logs, squares, densities = np.tensordot(weights, moments, 1)
    waic = -2 * (np.log(densities) - (squares - logs**2)).sum()
    fit = cases.fit_case(cases.cases()[CASE], data, graph, num_threads=1)
    theirs = cases.reference(f"r-inla/{CASE}.json")
    peak = np.array(grid[np.argmax(masses)])
    near = np.abs(grid - peak) <= [0.26, 0.51]
    (a, b), heights = (grid - peak)[near.all(axis=1)].T, np.array(masses)[near.all(axis=1)]
    c = np.linalg.lstsq(np.c_[a, b, a * a / 2, a * b, b * b / 2, np.ones(len(a))], heights)[0]
    peak -= np.linalg.solve([c[2:4], c[3:5]], c[:2])
    deviance, plug_in = -2 * logs.sum(), -2 * log_likelihood(eta, np.exp(peak[0])).sum()
    print(f"Mode of (log size, log precision): {peak.round(2)}; mean: {(weights @ grid).round(2)}")
    print("              mean deviance     DIC    WAIC")
    for name, figures in {
        "independent": (deviance, 2 * deviance - plug_in, waic),
        "pyinla_lite": (fit.dic.dic - fit.dic.p_eff, fit.dic.dic, fit.waic.waic),
        "R-INLA": (theirs["dic"] - theirs["dic_p_eff"], theirs["dic"], theirs["waic"]),
    }.items():
        print(f"{name:19}", *(f"{figure:.2f}" for figure in figures))


if __name__ == "__main__":
    main()
