import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from pyinla_lite import ConvergenceWarning, InlaError, InputError, inla
from pyinla_lite.posterior import chains as module
from pyinla_lite.posterior.check import judge
from pyinla_lite.posterior.diagnostics import arviz
from validation.cases import reference
from validation.sampler import z_scores

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::pyinla_lite.ConvergenceWarning")


def few_counts(**control):
    return inla("y ~ 1", {"y": [1, 2, 0]}, "poisson", control_inla=control, progress=False)


@pytest.fixture(scope="module")
def chains(carolina_fit):
    return carolina_fit.mcmc(400, warmup=60, seed=0, progress=False)


@pytest.fixture(scope="module")
def checked():
    return few_counts().check(2000, warmup=50, seed=0, progress=False)


def test_chains_match_a_long_run_of_another_sampler(chains):
    assert chains.converged and chains.multivariate_rhat < 1.02
    assert np.abs(z_scores(chains, reference("exact/nc_poisson_besag.json"))).max() < 4
    assert np.abs(chains.draws.random["id"].sum(axis=1)).max() < 1e-8


def test_tables_are_laid_out_as_a_fit_s(chains, carolina_fit):
    for name in ("fixed", "hyperpar", "linear_predictor", "fitted_values"):
        ours, theirs = (getattr(result, f"summary_{name}") for result in (chains, carolina_fit))
        assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
        assert (np.abs(ours["0.5quant"] - theirs["0.5quant"]) < 0.2 * theirs.sd).all()
    pd.testing.assert_frame_equal(chains.summary_random["id"], carolina_fit.summary_random["id"], atol=0.25)
    assert chains.geweke.shape == (3, 4) and len(chains.heidelberger_welch) == 12
    assert str(chains).endswith("\nConverged.")


def test_a_gaussian_regression_has_its_conjugate_posterior():
    y = np.array([0.3, 1.9, -0.4, 1.1, 2.5, 0.8])
    chains = inla("y ~ 1", {"y": y}, progress=False).mcmc(600, chains=2, warmup=50, seed=0, progress=False)
    shape, rate = 1 + 5 / 2, 5e-5 + 6 * y.var() / 2
    for draws, truth in [
        (chains.draws.hyperpar, stats.gamma(shape, scale=1 / rate)),
        (chains.draws.fixed, stats.t(2 * shape, y.mean(), np.sqrt(rate / shape / 6))),
    ]:
        assert stats.kstest(draws.iloc[::2, 0], truth.cdf).pvalue > 1e-3


def test_a_seed_fixes_the_chains_on_any_number_of_threads(carolina_fit, monkeypatch):
    monkeypatch.setattr("pyinla_lite.inference.sampler.THREADED_WORK", 0.0)
    found = []
    for threads in (1, 2):
        monkeypatch.setattr(carolina_fit, "_threads", threads)
        found.append(module.run(carolina_fit, 50, 2, 10, 5, False).parameters)
    assert found[0].equals(found[1])


def test_a_large_field_is_thinned_and_short_chains_warn(carolina_fit, monkeypatch):
    monkeypatch.setattr(module, "_STORED", 1000)
    with pytest.warns(ConvergenceWarning, match="effective draws"):
        chains = carolina_fit.mcmc(101, chains=2, warmup=0, seed=0, progress=False)
    assert chains.thin == 2 and "NOT CONVERGED" in str(chains)
    kept = chains.parameters[chains.parameters.index.get_level_values("draw") % 2 == 0]
    assert (kept.to_numpy() == np.hstack([chains.draws.fixed, chains.draws.internal_hyperpar])).all()
    assert judge(carolina_fit, chains).verdict == "undecided"


def test_check_passes_a_good_fit(checked):
    assert checked.verdict == "agrees" and "agrees with the exact posterior" in str(checked)


def test_check_measures_the_error_of_a_poor_fit(checked):
    found, truth = judge(few_counts(strategy="gaussian"), checked.chains), stats.loggamma(3, -np.log(3))
    assert found.verdict == "differs" and "posterior sd too high" in str(found)
    for name in ("(Intercept)", "linear predictor"):
        row = found.table.loc[name]
        assert row.centre == pytest.approx(-truth.mean() / truth.std(), abs=4 * row.centre_mcse)
        assert 0.005 < row.centre_mcse < 0.03


def test_check_warns_when_it_cannot_tell():
    with pytest.warns(ConvergenceWarning, match="more draws"):
        assert few_counts().check(50, seed=0, progress=False).verdict == "undecided"


@pytest.mark.parametrize("arguments", [{"draws": 5}, {"chains": 1}, {"warmup": -1}, {"seed": -1}])
def test_bad_arguments(carolina_fit, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        carolina_fit.mcmc(**arguments)


@pytest.mark.parametrize("method", ["mcmc", "check", "to_arviz"])
def test_a_missing_arviz_is_named(carolina_fit, monkeypatch, method):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(InlaError, match=r"pyinla-lite\[arviz\]"):
        getattr(carolina_fit, method)()


def test_plots_show_every_chain(chains):
    traces, correlations = chains.plot_trace(), chains.plot_autocorrelation("nonwhite", lags=5)
    assert [ax.get_title("left") for ax in traces] == list(chains.parameters)
    last = chains.parameters.loc[3, "nonwhite"]
    assert (traces[1].lines[3].get_ydata() == last).all()
    assert correlations[0].lines[3].get_ydata()[:2] == pytest.approx([1, last.autocorr()], abs=0.02)
    with pytest.raises(InputError, match="Did you mean 'nonwhite'"):
        chains.plot_trace("nonwite")
    pyplot.close("all")


def test_arviz_reads_the_draws(carolina_fit, chains):
    az, data = arviz(), carolina_fit.to_arviz(500, seed=0)
    means = az.summary(data, var_names=["(Intercept)", "nonwhite"], kind="stats")["mean"].astype(float)
    assert means.tolist() == pytest.approx(carolina_fit.summary_fixed["mean"].tolist(), abs=0.04)
    assert data.posterior["id"].shape == (4, 500, 100) and data.posterior_predictive["y"].shape == (
        4,
        500,
        100,
    )
    loo = az.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        carolina_fit.cpo.log_cpo.sum(), abs=2
    )
    assert az.plot_ppc(data, num_pp_samples=5) if hasattr(az, "plot_ppc") else az.plot_ppc_rootogram(data)
    pyplot.close("all")
    assert (
        chains.to_arviz().posterior["nonwhite"][2] == chains.parameters.loc[2, "nonwhite"].to_numpy()
    ).all()


def test_arviz_takes_awkward_names_and_missing_responses():
    data = pd.DataFrame({"y": [1, 4, 2, np.nan, 3, 0], "draw": [1, 2, 3] * 2}, list("aabcde"))
    fit = inla("y ~ draw + I(1/draw) + f(draw, initial=0, fixed=TRUE)", data, "poisson", progress=False)
    found = fit.to_arviz(10, seed=0)
    assert list(found.posterior.data_vars) == ["(Intercept)", "draw_", "I(1|draw)", "draw__"]
    assert found.log_likelihood["y"].shape == (4, 10, 5) and found.predictions["y_new"].shape == (4, 10, 1)
