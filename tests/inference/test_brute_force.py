"""Every strategy, and the sampler, against sums over a fine grid, on models with three or four unknowns."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pyinla_lite import InputError, inla
from pyinla_lite.inference import nested_laplace
from pyinla_lite.inference.sampler import _Chain
from pyinla_lite.posterior.diagnostics import effective_size

GROUP = np.array([0, 0, 0, 1, 1, 1])
COUNTS, BINARY = np.array([0, 1, 0, 3, 1, 4]), np.array([0, 0, 0, 1, 1, 0])
LIKELIHOODS = {
    "poisson": (COUNTS, lambda y, eta: y * eta - np.exp(eta) - special.gammaln(y + 1)),
    "binomial": (BINARY, lambda y, eta: y * eta - np.logaddexp(0, eta)),
}
FIXED, FREE = "initial=0, fixed=TRUE", "prior='normal', param=c(0, 1)"


def fitted(family, prior, **control):
    data = pd.DataFrame({"y": LIKELIHOODS[family][0], "g": GROUP})
    options = {"control_fixed": {"prec_intercept": 1.0}, "control_inla": control, "num_threads": 1}
    return inla(f"y ~ 1 + f(g, {prior})", data, family, progress=False, **options)


@cache
def exact(family, prior):
    """The mean, sd and 95% interval of the intercept, the two effects and the two distinct predictors; then θ's."""
    y, log_likelihood = LIKELIHOODS[family]
    step, thetas = 0.1, np.zeros(1) if prior == FIXED else np.arange(-4.5, 4.6, 0.15)
    k = np.arange(-120, 121)
    b, u, theta = step * k[:, None, None], step * k[:, None], thetas
    # Given the intercept and θ the groups are independent, so each has its own table over (b, u, θ).
    tables = [
        np.exp(sum(log_likelihood(value, b + u) for value in y[g == GROUP]))
        * stats.norm.pdf(u, 0, np.exp(-theta / 2))
        for g in (0, 1)
    ]
    sums, outer = (
        [table.sum(axis=1, keepdims=True) for table in tables],
        stats.norm.pdf(b) * stats.norm.pdf(theta),
    )
    joints = [(outer * tables[g] * sums[1 - g]).sum(axis=2) for g in (0, 1)]

    def summary(x, mass):
        mass = mass / mass.sum()
        ends = np.interp(
            special.ndtri([0.025, 0.975]), special.ndtri(mass.cumsum().clip(1e-12, 1 - 1e-12)), x
        )
        return [
            x @ mass,
            np.sqrt((x - x @ mass) ** 2 @ mass),
            *(ends + (x[-1] - x[0]) / max(len(x) - 1, 1) / 2),
        ]

    rows = [
        summary(step * k, joints[0].sum(axis=1)),
        *(summary(step * k, joint.sum(axis=0)) for joint in joints),
    ]
    rows += [
        summary(step * np.arange(-240, 241), np.bincount((k[:, None] + k + 240).ravel(), j.ravel()))
        for j in joints
    ]
    if prior == FREE:
        rows.append(summary(thetas, (outer * sums[0] * sums[1]).sum(axis=(0, 1))))
    return np.array(rows)


def errors(result, family, prior):
    """The worst error of a mean, an sd and an interval's end, in sds."""
    tables = [result.summary_fixed, result.summary_random["g"], result.summary_linear_predictor.iloc[[0, 3]]]
    tables += [result.internal_summary_hyperpar] * (prior == FREE)
    ours, truth = (
        pd.concat(tables)[["mean", "sd", "0.025quant", "0.975quant"]].to_numpy(),
        exact(family, prior),
    )
    gaps = np.abs((ours - truth) / truth[:, 1:2]).max(axis=0)
    return np.array([gaps[0], gaps[1], gaps[2:].max()])


@pytest.mark.parametrize("prior", [FIXED, FREE])
@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize(
    ("strategy", "limits"),
    [
        ("auto", (0.01, 0.05, 0.15)),
        ("ep", (0.01, 0.05, 0.15)),
        ("laplace", (0.05, 0.04, 0.12)),
        ("simplified.laplace", (0.05, 0.08, 0.2)),
        ("vb", (0.05, 0.08, 0.35)),
        ("gaussian", (0.3, 0.12, 0.7)),
    ],
)
def test_strategies(strategy, limits, family, prior):
    assert (errors(fitted(family, prior, strategy=strategy), family, prior) < limits).all()


@pytest.mark.parametrize("family", LIKELIHOODS)
def test_each_of_the_three_classic_strategies_improves_on_the_last(family):
    plain, simplified, full = (
        errors(fitted(family, FIXED, strategy=s), family, FIXED)
        for s in ("gaussian", "simplified.laplace", "laplace")
    )
    assert simplified[0] < plain[0] / 3
    assert (full[1:] < 0.8 * simplified[1:]).all()


def test_laplace_is_exact_with_one_unknown():
    data = pd.DataFrame({"y": [1, 2, 0]})
    fit = inla("y ~ 1", data, "poisson", control_inla={"strategy": "laplace"}, progress=False)
    truth = [special.digamma(3) - np.log(3), np.sqrt(special.polygamma(1, 3))]  # of the log of a Gamma(3, 3)
    for table in (fit.summary_fixed, fit.summary_linear_predictor):
        assert table[["mean", "sd"]].iloc[0].tolist() == pytest.approx(truth, abs=0.003)


def test_laplace_loses_little_by_its_region_of_interest(carolina, monkeypatch):
    counties, g = carolina
    formula = "SID74 ~ nonwhite + f(id, model='besag', graph=g, initial=0, fixed=TRUE)"
    options = {"E": "E", "env": {"g": g}, "control_inla": {"strategy": "laplace"}, "progress": False}
    near = inla(formula, counties, "poisson", **options).summary_random["id"]
    monkeypatch.setattr(nested_laplace, "_REGION", len(counties))
    full = inla(formula, counties, "poisson", **options).summary_random["id"]
    assert 0 < ((near - full).abs().max(axis=1) / full.sd).max() < 0.01


def test_laplace_refuses_a_large_model():
    data = pd.DataFrame({"y": np.arange(2000) % 3})
    with pytest.raises(InputError, match="limited to 3,000,000"):
        inla("y ~ 1", data, "poisson", control_inla={"strategy": "laplace"}, progress=False)


def worst_z(chains):
    """Of the means, and of the shares below the exact intervals' ends, in Monte Carlo errors."""
    draws, scores = chains.draws, []
    columns = np.hstack(
        [draws.fixed, draws.random["g"], draws.linear_predictor[[0, 3]], draws.internal_hyperpar]
    )
    for values, (mean, sd, low, high) in zip(columns.T, exact("poisson", FREE), strict=True):
        for gap in (
            (values - mean) / sd,
            *((end - 0.025) / np.sqrt(0.025 * 0.975) for end in (values < low, values > high)),
        ):
            scores.append(gap.mean() * np.sqrt(effective_size(gap.reshape(chains.n_chains, -1), "mean")))
    return np.abs(scores).max()


def test_sampler_is_exact_even_when_a_poor_fit_guides_it():
    fit = fitted("poisson", FREE, strategy="gaussian", int_strategy="eb")
    chains = fit.mcmc(900, warmup=60, seed=0, progress=False)
    assert worst_z(chains) < 4


def test_moves_of_one_hyperparameter_are_exact_alone(monkeypatch):
    def only_with_x_held(chain, _):
        step = chain.own_strides[0][1]
        chain._try_with_field_held(chain.theta + step.size * chain.rng.standard_normal(1), step)

    monkeypatch.setattr(_Chain, "move_hyperparameters", only_with_x_held)
    chains = fitted("poisson", FREE).mcmc(2000, chains=2, warmup=40, seed=0, progress=False)
    assert worst_z(chains) < 4
