"""The checks that every family gets, and the textbook densities in 120-digit arithmetic."""

from dataclasses import replace

import mpmath as mp
import numpy as np
from scipy import integrate, stats

from pyinla_lite.likelihoods.base import Observations

DIGITS = 120
PROBABILITY = {
    "logit": lambda eta: 1 / (1 + mp.exp(-eta)),
    "probit": mp.ncdf,
    "cloglog": lambda eta: -mp.expm1(-mp.exp(eta)),
}


def poisson(y, mean):
    return mp.exp(-mean) * mean**y / mp.factorial(y)


def binomial(y, trials, p):
    return mp.binomial(trials, y) * p**y * (1 - p) ** (trials - y)


def nbinomial(y, mean, size):
    return mp.binomial(y + size - 1, y) * (size / (size + mean)) ** size * (mean / (size + mean)) ** y


def with_zeros(kind, f, y, logit):
    """The hurdle (kind 0) or the mixture (kind 1) over the probabilities f(y)."""
    p = PROBABILITY["logit"](logit)
    if kind == 0:
        return p if y == 0 else (1 - p) * f(y) / (1 - f(0))
    return p * (y == 0) + (1 - p) * f(y)


def check_derivatives(family, density, y, eta, theta, tolerance=1e-9, **columns):
    """log p and three derivatives against central differences of `density(y, η, *θ)`."""
    with mp.workdps(DIGITS):
        h, at = mp.mpf(10) ** -15, [mp.mpf(t) for t in theta]
        a, b, c, d, e = (mp.log(density(mp.mpf(y), mp.mpf(eta) + k * h, *at)) for k in range(-2, 3))
        exact = [c, (d - b) / (2 * h), (d - 2 * c + b) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3)]
    obs, theta, etas = Observations.of([y, y], **columns), np.array(theta, float), np.full((3, 2), float(eta))
    with np.errstate(all="ignore"):
        found, flat = family.derivatives(obs, etas, theta), family.derivatives(obs, etas[0], theta)
        alone = family.log_density(obs, etas, theta)
    for ours, theirs in zip([alone, *found, *flat], [exact[0], *exact, *exact], strict=True):
        np.testing.assert_allclose(ours, float(theirs), rtol=tolerance, atol=tolerance)


def check_counts(family, eta, theta, largest, **columns):
    """The probabilities of 0..largest add up to 1, to the cdf and to the mean, and the sampler follows them."""
    y, theta = np.arange(largest + 1.0), np.array(theta, float)
    obs, etas = Observations.of(y, **columns), np.full(len(y), float(eta))
    with np.errstate(all="ignore"):
        pmf = np.exp(family.log_density(obs, etas, theta))
        np.testing.assert_allclose(pmf.sum(), 1, rtol=1e-9)
        np.testing.assert_allclose(family.cdf(obs, etas, theta), pmf.cumsum(), rtol=1e-8, atol=1e-13)
        np.testing.assert_allclose(family.sf(obs, etas, theta), 1 - pmf.cumsum(), atol=1e-9)
        np.testing.assert_allclose(family.mean(obs, etas, theta), pmf @ y, rtol=1e-8)
        draws = family.sample(
            obs.take(slice(2)), np.full((2500, 2), float(eta)), theta, np.random.default_rng(1)
        )
    assert draws.shape == (2500, 2)
    seen = np.bincount(draws.ravel().astype(int), minlength=len(y)).cumsum() / draws.size
    assert np.abs(seen - pmf.cumsum()).max() < 2 / np.sqrt(draws.size)


def check_continuous(family, eta, theta, start, y, **columns):
    """The density integrates from `start` to the cdf at y, and the sampler follows the cdf and the mean."""
    obs, theta, at = Observations.of(y, **columns), np.array(theta, float), np.array([float(eta)])
    area = integrate.quad(
        lambda t: np.exp(family.log_density(replace(obs, y=np.array([t])), at, theta)[0]), start, y
    )
    np.testing.assert_allclose(family.cdf(obs, at, theta), area[0], rtol=1e-6)
    draws = family.sample(obs, np.full((5000, 1), float(eta)), theta, np.random.default_rng(1)).ravel()
    assert stats.kstest(family.cdf(Observations.of(draws, **columns), at, theta), "uniform").pvalue > 1e-3
    assert abs(draws.mean() - family.mean(obs, at, theta)[0]) < 4 * draws.std() / np.sqrt(len(draws))
