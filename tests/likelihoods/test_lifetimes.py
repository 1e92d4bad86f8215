"""The survival families against their textbook survival functions, in high precision."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from pyinla_lite.likelihoods.base import FAMILIES, Observations

ALPHA = 1.7
CASES = {
    "weibull": ("weibullsurv", {}, 10, lambda t, e: mp.exp(-mp.exp(e) * t**ALPHA)),
    "weibull1": ("weibullsurv", {"variant": 1}, 10, lambda t, e: mp.exp(-((mp.exp(e) * t) ** ALPHA))),
    "exponential": ("exponentialsurv", {}, 1, lambda t, e: mp.exp(-mp.exp(e) * t)),
    "lognormal": ("lognormalsurv", {}, 2, lambda t, e: mp.ncdf((e - mp.log(t)) * ALPHA)),
    "loglogistic": ("loglogisticsurv", {}, 1, lambda t, e: 1 / (1 + mp.exp(-e) * t**ALPHA)),
    "loglogistic1": ("loglogisticsurv", {"variant": 1}, 1, lambda t, e: 1 / (1 + (mp.exp(e) * t) ** ALPHA)),
}


@pytest.fixture(params=CASES)
def case(request):
    name, options, stretch, survival = CASES[request.param]
    with np.errstate(all="ignore"):
        yield FAMILIES[name](**options), np.array([stretch * np.log(ALPHA)]), survival


def textbook(survival, eta, time, event, time2, entry):
    def s(t):
        return survival(mp.mpf(t), eta) if t else 1

    if event in (1, 4):
        step = mp.mpf(10) ** -(mp.mp.dps // 3)
        density = (s(time - step) - s(time + step)) / (2 * step)
        return mp.log(density / (s(entry) - (s(time2) if event == 4 else 0)))
    return mp.log({0: s(time), 2: s(entry) - s(time), 3: s(time) - s(time2)}[event] / s(entry))


@pytest.mark.parametrize("entry", [0.0, 0.3])
def test_every_code_with_three_derivatives(case, entry):
    family, theta, survival = case
    for event in range(5):
        obs = Observations.of(0.8, event=event, time2=1.4, truncation=entry)
        for eta in (-2.0, 0.4, 1.5):
            with mp.workdps(90):
                truth = mp.diffs(
                    lambda e, code=event: textbook(survival, e, 0.8, code, 1.4, entry),
                    eta,
                    3,
                    h=mp.mpf("1e-12"),
                )
                truth = [float(value) for value in truth]
            found = np.ravel(family.derivatives(obs, np.array([eta]), theta))
            np.testing.assert_allclose(found, truth, rtol=1e-7, atol=1e-9)
            assert family.log_density(obs, np.full((2, 1), eta), theta) == pytest.approx(truth[0])


@pytest.mark.parametrize("eta", [-120.0, 120.0])
def test_nothing_is_clipped_in_the_far_tails(case, eta):
    family, theta, survival = case
    if family.link.name == "identity":
        eta /= 10  # the normal's tails fall as the square
    obs = Observations.of([0.8] * 4, event=[0, 1, 2, 3], time2=1.4, truncation=0.0)
    with mp.workdps(400):
        truth = [float(textbook(survival, mp.mpf(eta), 0.8, event, 1.4, 0)) for event in range(4)]
    found = family.derivatives(obs, np.full(4, eta), theta)
    np.testing.assert_allclose(found[0], truth, rtol=1e-9)
    assert np.isfinite(found).all()


def test_draws_follow_the_cdf_after_entry(case):
    family, theta, survival = case
    for event in (1, 4):
        obs = Observations.of(np.full(4000, 0.8), event=event, time2=1.4, truncation=0.3)
        eta = np.full(4000, 0.4)
        ends = [survival(mp.mpf(t), 0.4) for t in (0.3, 0.8, 1.4)]
        expected = (ends[0] - ends[1]) / (ends[0] - ends[2] * (event == 4))
        assert family.cdf(obs, eta, theta)[0] == pytest.approx(float(expected))
        draws = family.sample(obs, eta, theta, np.random.default_rng(0))
        drawn = Observations.of(draws, **obs.extra)
        assert stats.kstest(family.cdf(drawn, eta, theta), "uniform").pvalue > 1e-3


def test_mean_and_hazard(case):
    family, theta, survival = case
    obs, eta = Observations.of(0.8, event=1, time2=0, truncation=0), np.array([0.4])
    area = integrate.quad(lambda t: float(survival(mp.mpf(t), 0.4)), 0, np.inf)[0]
    assert family.mean(obs, eta, theta) == pytest.approx(area, rel=1e-6)
    hazard = -mp.diff(lambda t: mp.log(survival(t, 0.4)), 0.8)
    assert np.exp(family.log_hazard(obs.y, eta, theta)) == pytest.approx(float(hazard))
