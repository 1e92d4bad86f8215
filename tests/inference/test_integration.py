"""The search over θ and the integral over it, against differences and dense brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pyinla_lite import ConvergenceWarning, inla
from pyinla_lite._threads import numerics
from pyinla_lite.inference.ccd import composite_design
from pyinla_lite.inference.laplace import Laplace
from pyinla_lite.inference.strategies import STRATEGIES

PC = {"hyper": {"prec": {"prior": "pc.prec", "param": [2, 0.05]}}}
PROPER = {"prec_intercept": 0.1}


@pytest.mark.parametrize(
    ("family", "term", "arguments"),
    [
        ("gammacount", "model='bym2', graph=g", {"E": "E"}),
        ("nbinomial", "model='besagproper2', graph=g, constr=TRUE", {"E": "E"}),
        ("betabinomial", "model='bym', graph=g", {"Ntrials": "BIR74"}),
        ("gaussian", "model='iid', extraconstr=list(A=rep(1, 100), e=3)", {}),
    ],
)
def test_gradients_match_differences_of_the_evidence(carolina, family, term, arguments):
    counties, g = carolina
    fit = inla(f"SID74 ~ nonwhite + f(id, {term})", counties, family, env={"g": g}, **arguments)
    model, theta = fit._model.latent, fit._posterior.mode + 0.3

    def differences(evidence):
        return [
            (evidence(theta + step) - evidence(theta - step)) / 0.02 for step in 0.01 * np.eye(len(theta))
        ]

    with numerics(1):
        expected = differences(lambda t: Laplace(model, t, None, 1e-10).log_evidence)
        np.testing.assert_allclose(
            Laplace(model, theta, None, 1e-10).sensitivity.gradient, expected, atol=2e-3
        )
        expected = differences(lambda t: STRATEGIES["ep"](model, t, None, False).log_evidence)
        # The pairs' correction to the evidence, a few hundredths here, is not differentiated.
        np.testing.assert_allclose(STRATEGIES["ep"](model, theta, None, True).gradient, expected, atol=0.05)


def grouped(seed, groups, size, sd):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    return pd.DataFrame({"g": g, "y": 1 + rng.normal(0, sd, groups)[g] + rng.normal(size=len(g))})


def brute_force(data, log_priors):
    """On a fine grid of (log τ of the noise, log τ of the groups): the posterior, log p(y), and the intercept."""
    same = (data.g.to_numpy()[:, None] == data.g.to_numpy()) * 1.0
    roots, axes = np.linalg.eigh(same)
    y, one = axes.T @ data.y, axes.sum(axis=0)
    grid = np.meshgrid(np.linspace(-4, 4, 241), np.linspace(-8, 30, 761), indexing="ij")
    variance = np.exp(-grid[0])[..., None] + np.exp(-grid[1])[..., None] * np.maximum(roots, 0)
    precision, linear = 0.1 + (one**2 / variance).sum(axis=2), (one * y / variance).sum(axis=2)
    log_joint = stats.norm.logpdf(y, scale=np.sqrt(variance)).sum(axis=2)
    log_joint += (
        (linear**2 / precision + np.log(0.1 / precision)) / 2
        + log_priors[0](grid[0])
        + log_priors[1](grid[1])
    )
    weights, mean = special.softmax(log_joint), linear / precision
    sd = np.sqrt((weights * (1 / precision + mean**2)).sum() - (weights * mean).sum() ** 2)
    return grid[1][0], weights.sum(axis=0), special.logsumexp(log_joint) + np.log(0.05 / 30), sd


def pc(theta):
    rate = np.log(20) / 2
    return stats.expon.logpdf(np.exp(-theta / 2), scale=1 / rate) - theta / 2 - np.log(2)


def log_gamma(theta):
    return stats.expon.logpdf(np.exp(theta), scale=2e4) + theta


def assert_matches(fit, truth, tolerance):
    theta, mass, evidence, sd = truth
    cdf = fit.internal_marginals_hyperpar["Log precision for g"].cdf(theta + 0.025)
    assert np.abs(cdf - mass.cumsum()).max() < tolerance
    assert fit.mlik == pytest.approx(evidence, abs=3 * tolerance)
    assert fit.summary_fixed.sd.iloc[0] == pytest.approx(sd, rel=tolerance)


@pytest.mark.parametrize("sd", [0.0, 0.4, 2.0])
@pytest.mark.parametrize(("method", "tolerance"), [("auto", 0.01), ("ccd", 0.04)])
def test_a_long_tail_is_followed(sd, method, tolerance):
    data = grouped(1, 10, 4, sd)
    formula = "y ~ f(g, prior='pc.prec', param=c(2, 0.05))"
    fit = inla(formula, data, control_family=PC, control_fixed=PROPER, control_inla={"int_strategy": method})
    assert_matches(fit, brute_force(data, (pc, pc)), tolerance)


@pytest.mark.parametrize("initial", ["", ", initial=10", ", initial=-3"])
@pytest.mark.parametrize("sd", [0.8, 1.1, 1.4])
def test_both_modes_are_found_from_any_start(sd, initial):
    data = grouped(2, 12, 4, sd)
    fit = inla(f"y ~ f(g{initial})", data, control_family=PC, control_fixed=PROPER)
    assert_matches(fit, brute_force(data, (pc, log_gamma)), 0.01)


def test_a_python_function_is_a_prior():
    data = grouped(1, 10, 4, 1.0)
    own = inla("y ~ f(g, prior=mine)", data, env={"mine": lambda theta: float(pc(theta))})
    assert own.mlik == pytest.approx(inla("y ~ f(g, prior='pc.prec', param=c(2, 0.05))", data).mlik, abs=1e-4)


def test_empirical_bayes_is_the_fit_at_the_mode():
    data = grouped(1, 10, 4, 1.0)
    fit = inla("y ~ f(g, prior='pc.prec')", data, control_inla={"int_strategy": "eb"})
    noise, field = fit._posterior.mode
    held = inla(
        "y ~ f(g, initial=field, fixed=TRUE)",
        data,
        control_family={"hyper": {"prec": {"initial": noise, "fixed": True}}},
    )
    np.testing.assert_allclose(fit.summary_random["g"], held.summary_random["g"], atol=1e-9)
    assert fit.convergence.gradient_norm < 0.01 and np.isfinite(field)


def test_an_improper_posterior_of_theta_says_so():
    with pytest.warns(ConvergenceWarning, match="Precision for g"):
        fit = inla("y ~ f(g, prior='flat')", grouped(1, 10, 4, 0.0))
    assert not fit.convergence.converged
    assert "DID NOT CONVERGE" in str(fit)


@pytest.mark.parametrize(("d", "size"), [(2, 9), (3, 15), (4, 25), (5, 27), (6, 45), (8, 81)])
def test_the_composite_design_has_a_normal_s_low_moments(d, size):
    z, weights = composite_design(d)
    assert len(z) == size
    np.testing.assert_allclose((z.T * weights) @ z, np.eye(d), atol=1e-12)
    np.testing.assert_allclose(np.einsum("k,ki,kj,kl", weights, z, z, z), 0, atol=1e-12)
    assert weights @ (z * z).sum(axis=1) ** 2 == pytest.approx(d * (d + 2))


@pytest.mark.parametrize("prior", ["pc", "default"])
@pytest.mark.parametrize("spread", [0.5, 1.5])
def test_two_terms_that_explain_the_same_variation_share_it(prior, spread):
    # With one row a group, only the sum of the two variances is identified: the posterior is an L.
    data = pd.DataFrame({"g": np.arange(30), "y": np.random.default_rng(3).normal(0, spread, 30)})
    term, family = ("g, prior='pc.prec', param=c(2, 0.05)", PC) if prior == "pc" else ("g", None)
    fit = inla(f"y ~ f({term})", data, control_family=family, control_fixed=PROPER)
    noise, field = fit.internal_summary_hyperpar["mean"]
    assert noise == pytest.approx(
        field, abs=0.05 * fit.internal_summary_hyperpar["sd"].iloc[0]
    )  # by symmetry


@pytest.mark.parametrize("seed", range(4))
def test_the_evidence_is_right_across_a_prior_s_corner(seed):
    data = {"y": np.random.default_rng(seed).poisson(4, 40)}
    coarse, fine = (inla("y ~ 1", data, "gammacount", control_inla=how) for how in ({}, {"dz": 0.1}))
    assert coarse.mlik == pytest.approx(fine.mlik, abs=0.005)
