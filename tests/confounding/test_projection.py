"""The projection after a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from pyinla_lite import Graph, InputError, inla
from pyinla_lite.confounding import project


def test_gaussian_data_give_least_squares():
    """With flat priors, β* ~ N((XᵀX)⁻¹Xᵀy, σ²(XᵀX)⁻¹) whatever the field is."""
    rng, g = np.random.default_rng(0), Graph.lattice(5, 6)
    data = pd.DataFrame({"id": rng.integers(1, 31, 70), "k": rng.random(70) < 0.5})
    data["a"] = data.id / 10 + rng.normal(size=70)
    data["y"] = (np.sin(data.id / 5) + rng.normal(size=70)).mask(data.index < 5)
    fit = inla(
        "y ~ a + k + f(id, model='bym2', graph=g)",
        data,
        env={"g": g},
        control_fixed={"prec": 0},
        control_family={"hyper": {"prec": {"initial": np.log(4), "fixed": True}}},
    )
    x, found = np.c_[np.ones(70), data.a, data.k][5:], project(fit).summary_fixed
    np.testing.assert_allclose(found["mean"], np.linalg.lstsq(x, data.y[5:])[0], atol=1e-7)
    np.testing.assert_allclose(found["sd"], np.sqrt(np.linalg.inv(4 * x.T @ x).diagonal()), rtol=1e-6)


def test_small_counts_match_importance_sampling():
    g, rng = Graph.lattice(2, 3), np.random.default_rng(0)
    data = pd.DataFrame({"id": range(1, 7), "a": [-1, -0.8, 0, 0.3, 0.4, 1.5], "y": [1, 0, 2, 4, 1, 7]})
    formula = "y ~ a + f(id, model='besag', graph=g, initial=0, fixed=TRUE)"
    fit = inla(formula, data, "poisson", env={"g": g}, control_fixed={"prec": 1, "prec_intercept": 1})
    x, structure = np.c_[np.ones(6), data.a], np.diag(g.degrees) - g.adjacency.toarray()
    eta = rng.multivariate_normal(np.zeros(6), x @ x.T + np.linalg.pinv(structure), 1_000_000)
    weights = special.softmax(eta @ data.y - np.exp(eta).sum(axis=1))
    for name, draws in zip(("(Intercept)", "a"), np.linalg.pinv(x) @ eta.T, strict=True):
        expected = np.quantile(draws, [0.025, 0.5, 0.975], weights=weights, method="inverted_cdf")
        marginal = project(fit).marginals_fixed[name]
        np.testing.assert_allclose(marginal.ppf([0.025, 0.5, 0.975]), expected, atol=0.1 * marginal.std())


def test_refusals(carolina, carolina_fit):
    with pytest.raises(InputError, match="Did you mean 'id'"):
        project(carolina_fit, "idd")
    with pytest.raises(InputError, match="no spatial field"):
        project(inla("SID74 ~ nonwhite", carolina[0], "poisson", E="E"))
