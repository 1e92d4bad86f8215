import numpy as np
import pytest
from scipy import signal, stats

from pyinla_lite.posterior import diagnostics


def autoregression(rho, *shape):
    return signal.lfilter([1.0], [1.0, -rho], np.random.default_rng(0).standard_normal(shape))


def test_long_run_variance_of_an_autoregression():
    assert diagnostics._long_run_variance(autoregression(0.7, 50_000)) == pytest.approx(1 / 0.3**2, rel=0.1)


def test_cramer_von_mises_tail_matches_scipy():
    for power in (1.0, 1.03, 1.06):
        found = stats.cramervonmises(np.random.default_rng(0).random(20_000) ** power, "uniform")
        assert diagnostics._cramer_von_mises(found.statistic) == pytest.approx(found.pvalue, abs=1e-3)


def test_stationary_chains_are_rejected_at_the_nominal_rate():
    chains = autoregression(0.5, 300, 1000)
    assert np.std([diagnostics.geweke(chain) for chain in chains]) == pytest.approx(1, abs=0.2)
    assert 0.015 < np.mean([diagnostics.heidelberger_welch(chain)["start"] > 0 for chain in chains]) < 0.11


def test_a_transient_is_found_and_a_drift_fails():
    chain = autoregression(0.5, 2000)
    transient = chain + 3.0 * (np.arange(2000) < 300)
    assert diagnostics.geweke(transient) > 5
    found = diagnostics.heidelberger_welch(transient)
    assert found["stationary"] and found["start"] >= 400 and abs(found["mean"]) < 2 * found["halfwidth"]
    assert not diagnostics.heidelberger_welch(chain + np.linspace(0, 2, 2000))["stationary"]


def test_multivariate_rhat_sees_what_single_parameters_hide():
    rng = np.random.default_rng(0)
    common, gap = rng.standard_normal((4, 1000)), 0.02 * rng.standard_normal((4, 1000))
    assert diagnostics.multivariate_rhat(np.stack([common, common + gap], axis=2)) < 1.01
    gap[0] += 0.05
    draws = np.stack([common, common + gap], axis=2)
    assert diagnostics.diagnose(draws, ["a", "b"]).rhat.max() < 1.01
    of_gap = np.sqrt(0.999 + 1.25 * gap.mean(axis=1).var(ddof=1) / gap.var(axis=1, ddof=1).mean())
    assert diagnostics.multivariate_rhat(draws) == pytest.approx(of_gap, rel=0.01)


def test_a_chain_that_never_moved_does_not_pass():
    found = diagnostics.diagnose(np.ones((4, 100, 1)), ["a"]).iloc[0]
    assert found.rhat == np.inf and found.ess_bulk == 1
