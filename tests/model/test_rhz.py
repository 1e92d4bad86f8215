"""RHZ against the dense form φ = Bφ₂."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from pyinla_lite import Graph, InputError, inla

NOISE, PRIOR = 2.0, 0.1


def islands():
    """A 4 × 5 mainland, an island of three areas, and a lone one."""
    start, end = Graph.lattice(4, 5).adjacency.nonzero()
    return Graph.from_edges([*zip(start + 1, end + 1, strict=True), (21, 22), (22, 23)], range(1, 25))


def rows():
    rng = np.random.default_rng(0)
    area = np.r_[2:25, rng.integers(2, 25, 50)]  # uneven rows, and none in area 1
    data = pd.DataFrame({"id": area, "a": area / 10 + rng.normal(size=73), "b": rng.normal(size=25)[area]})
    data["k"] = rng.choice(list("uvw"), 73)
    data["y"] = (data.a + np.sin(area) + rng.normal(size=73)).mask(rng.random(73) < 0.1)
    return data


def gaussian(formula, data, graph):
    return inla(
        formula,
        data,
        env={"g": graph},
        control_fixed={"prec": PRIOR, "prec_intercept": PRIOR},
        control_family={"hyper": {"prec": {"initial": np.log(NOISE), "fixed": True}}},
        num_threads=1,
    )


def scaled_structure(graph):
    structure = np.diag(graph.degrees + 1.0 * (graph.degrees == 0)) - graph.adjacency.toarray()
    log_variance = pd.Series(np.log(np.linalg.pinv(structure).diagonal()))
    return np.exp(log_variance.groupby(graph.components).transform("mean").to_numpy())[:, None] * structure


def dense(data, precision, sums):
    """log p(y), and the posterior mean and sd of (φ, β), with φ = Bφ₂."""
    data = data.dropna()
    x = np.c_[np.ones(len(data)), data.a, data.b, data.k == "v", data.k == "w"]
    z = np.eye(len(precision))[data.id - 1]
    basis = linalg.null_space(np.r_[sums, (x - x.mean(axis=0)).T @ z])
    prior = linalg.block_diag(
        basis @ np.linalg.solve(basis.T @ precision @ basis, basis.T), np.eye(5) / PRIOR
    )
    design = np.c_[z, x]
    marginal = design @ prior @ design.T + np.eye(len(data)) / NOISE
    gain = np.linalg.solve(marginal, design @ prior).T
    sd = np.sqrt((prior - gain @ design @ prior).diagonal())
    return stats.multivariate_normal(cov=marginal).logpdf(data.y), gain @ data.y, sd


@pytest.mark.parametrize("model", ["besag", "bym2", "besagproper2"])
def test_equals_the_dense_form_on_a_disconnected_map(model):
    graph, data, n, tau, phi = islands(), rows(), 24, np.e, 0.5
    structure, sums = scaled_structure(graph), np.array([graph.components == 0, graph.components == 1], float)
    options = "hyper=list(theta1=list(initial=1, fixed=TRUE), theta2=list(initial=0, fixed=TRUE))"
    if model == "besag":
        precision, options = tau * structure, "scale.model=TRUE, initial=1, fixed=TRUE"
    elif model == "bym2":
        residual = np.c_[np.sqrt(tau) * np.eye(n), -np.sqrt(phi) * np.eye(n)] / np.sqrt(1 - phi)
        precision = residual.T @ residual + linalg.block_diag(np.zeros((n, n)), structure)
        sums = np.c_[0 * sums, sums]
    else:
        precision, sums = tau * (np.diag(graph.degrees + 1) - graph.adjacency.toarray()) / 2, sums[:0]
    fit = gaussian(
        f"y ~ a + b + k + f(id, model='{model}', graph=g, deconfound='rhz', {options})", data, graph
    )
    evidence, mean, sd = dense(data, precision, sums)
    found = pd.concat([fit.summary_random["id"], fit.summary_fixed])
    np.testing.assert_allclose(found["mean"], mean, atol=1e-7)
    np.testing.assert_allclose(found["sd"], sd, rtol=1e-6)
    assert fit.mlik == pytest.approx(evidence, abs=1e-7)


def test_the_precision_has_the_dense_forms_posterior():
    graph, data = islands(), rows()
    term = "f(id, model='besag', graph=g, scale.model=TRUE, deconfound='rhz', prior='normal', param=c(0, 1))"
    found = gaussian(f"y ~ a + b + k + {term}", data, graph).internal_summary_hyperpar.iloc[0]
    structure, sums = scaled_structure(graph), np.array([graph.components == 0, graph.components == 1], float)
    theta = np.linspace(-4, 4, 61)
    weights = np.exp([dense(data, np.exp(t) * structure, sums)[0] - t * t / 2 for t in theta])
    mean = np.average(theta, weights=weights)
    assert found["mean"] == pytest.approx(mean, abs=0.01)
    assert found["sd"] == pytest.approx(np.sqrt(np.average((theta - mean) ** 2, weights=weights)), rel=0.02)


def test_a_covariate_balanced_within_areas_adds_no_constraint():
    rng, graph = np.random.default_rng(1), Graph.lattice(3, 4)
    data = pd.DataFrame(
        {"id": np.repeat(graph.labels, 3), "t": [0.1, 0.2, 0.7] * 12, "y": rng.normal(size=36)}
    )
    plain, restricted = (
        gaussian(f"y ~ t + f(id, model='besag', graph=g, prior='pc.prec', deconfound={method})", data, graph)
        for method in ("NULL", "'rhz'")
    )
    assert restricted.mlik == pytest.approx(plain.mlik)
    assert "RHZ changed nothing" in str(restricted)


def test_the_unit_of_a_covariate_does_not_move_the_field(carolina):
    counties, g = carolina
    formula = "SID74 ~ {} + f(id, model='besag', graph=g, prior='pc.prec', deconfound='rhz')"
    first, second = (
        inla(formula.format(x), counties, "poisson", E="E", env={"g": g}, control_fixed={"prec": 0})
        for x in ("nonwhite", "I(1e6 * nonwhite + 2e6)")
    )
    field = first.summary_random["id"]["mean"]
    np.testing.assert_allclose(second.summary_random["id"]["mean"], field, atol=1e-3)
    assert field @ counties.nonwhite == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("fixed", "options", "message"),
    [
        ("factor(id)", "deconfound='rhz'", "leaves nothing of the field"),
        ("1", "deconfound='rhz'", "the formula has none"),
        ("a", "deconfound='RZH'", "Did you mean 'rhz'"),
        ("a", "deconfound='rhz', covariates='a'", "applies only there"),
    ],
)
def test_refusals(fixed, options, message):
    with pytest.raises(InputError, match=message):
        gaussian(f"y ~ {fixed} + f(id, model='bym2', graph=g, {options})", rows(), islands())
