"""The compiled loops of expectation propagation, against plain dense sums."""

import numpy as np
import pytest
from scipy import stats

from pyinla_lite import Graph, inla
from pyinla_lite.inference.skewness import marginals
from pyinla_lite.inference.tilted import tilted
from pyinla_lite.likelihoods.base import Observations
from pyinla_lite.likelihoods.poisson import Poisson
from pyinla_lite.model.data import Data


def test_tilted_moments_match_a_fine_grid():
    rng = np.random.default_rng(0)
    y, mean, variance = rng.poisson(3, 9), rng.normal(1, 0.2, 9), rng.uniform(0.01, 0.05, 9)
    curvature, slope = np.exp(mean), y - np.exp(mean)
    z = np.linspace(-7, 7, 4001)[:, None]
    distance = z * np.sqrt(variance)
    mass = stats.poisson.pmf(y, np.exp(mean + distance)) * stats.norm.pdf(z) * 14 / 4000
    mass /= np.exp(slope * distance - curvature * distance**2 / 2)
    centre = np.average(z + 0 * mass, 0, mass)
    second, third, fourth = (np.average((z - centre) ** k, 0, mass) for k in (2, 3, 4))
    expected = np.log(mass.sum(0)), centre, second, third / second**1.5, fourth / second**2 - 3
    found = tilted(Data(Poisson(), Observations.of(y)), np.empty(0), mean, variance, curvature, slope)
    assert np.array(found) == pytest.approx(np.array(expected), abs=1e-3)


def test_skewness_from_near_pairs_matches_the_dense_covariance():
    rng, g = np.random.default_rng(0), Graph.lattice(3, 4)
    data = {"area": np.arange(30) % g.n + 1, "k": np.arange(30) % 5, "x": rng.normal(size=30)}
    data["y"] = np.where(np.arange(30) < 26, rng.poisson(2, 30), np.nan)
    fit = inla("y ~ x + f(area, model='besag', graph=g) + f(k, x, model='iid')", data, "poisson")
    model, point = fit._model.latent, fit._posterior.heaviest
    gaussian, n = model.gaussian(model.given(np.zeros(2)), point.curvature), model.n_field
    third, fourth = rng.normal(size=(2, 26))
    seen = model.observed.covariances(gaussian)
    found = marginals(model, gaussian, seen, point.latent.mean, point.predictor.mean, third, fourth, 0)

    covariance = gaussian.solve(np.eye(model.size))
    sd = np.sqrt(covariance.diagonal())

    def correlations(design):
        a = design.dense_transpose.T
        return a @ covariance / sd / np.sqrt(np.diag(a @ covariance @ a.T))[:, None] * (a != 0)

    rho, unseen = correlations(model.observed), correlations(model.unobserved)[:, :n]
    shares, peaks = third[:, None] * rho[:, :n] ** 3, fourth[:, None] * rho[:, :n] ** 4
    neighbours = np.zeros((n, n))
    neighbours[: g.n, : g.n] = g.adjacency.toarray()
    field = shares.sum(0) + (neighbours * (covariance / sd / sd[:, None])[:n, :n] ** 3) @ shares.sum(0)
    pairs = sum(np.triu(c @ c.T, 1).sum() / factorial for c, factorial in ((shares, 6), (peaks, 24)))
    assert found.latent.skewness == pytest.approx(np.r_[field, third @ rho[:, n:] ** 3])
    assert found.predictor.skewness == pytest.approx(third + (rho[:, :n] ** 3 * (field - shares)).sum(1))
    assert found.unobserved.skewness == pytest.approx(unseen**3 @ field)
    assert found.log_evidence == pytest.approx(pairs)
