import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyinla_lite import InlaWarning, InputError, inla
from pyinla_lite.inference.smoothed import SmoothedPosterior

N = 20_000


@pytest.fixture(scope="module")
def sparse_counts(carolina):
    """Few events, so skewed marginals; labelled rows, some of them to be predicted."""
    counties, g = carolina
    data = counties.assign(y=counties.SID74_holdout // 6, E=counties.E / 6).set_index("NAME")
    formula = (
        "y ~ nonwhite + f(id, model='bym2', graph=g, hyper=list(phi=list(prior='logitbeta', param=c(2, 2))))"
    )
    fit = inla(formula, data, "poisson", E="E", env={"g": g}, progress=False)
    return data, fit, fit.sample(N, seed=1)


def test_draws_have_the_reported_marginals(sparse_counts):
    _, fit, draws = sparse_counts
    for table, summary in [
        (draws.fixed, fit.summary_fixed),
        (draws.internal_hyperpar, fit.internal_summary_hyperpar),
        (draws.random["id"], fit.summary_random["id"].set_index("ID")),
        (draws.linear_predictor, fit.summary_linear_predictor),
    ]:
        assert table.columns.equals(summary.index)
        assert (np.abs(table.mean() - summary["mean"]) < 4.5 * summary.sd / np.sqrt(N)).all()
        assert table.std().to_numpy() == pytest.approx(summary.sd.to_numpy(), rel=0.05)
        for p in (0.025, 0.5, 0.975):
            assert (np.abs((table < summary[f"{p}quant"]).mean() - p) < 5 * np.sqrt(p * (1 - p) / N)).all()
    assert len(np.unique(draws.hyperpar.iloc[:, 0])) == N
    assert np.log(draws.hyperpar.iloc[:, 0]).to_numpy() == pytest.approx(draws.internal_hyperpar.iloc[:, 0])


def test_draws_keep_the_constraint_and_add_up(sparse_counts):
    data, _, draws = sparse_counts
    field, fixed = draws.random["id"].to_numpy(), draws.fixed.to_numpy()
    assert np.abs(field[:, 100:].sum(axis=1)).max() < 1e-8
    eta = fixed[:, :1] + fixed[:, 1:] * data.nonwhite.to_numpy() + field[:, :100]
    np.testing.assert_allclose(draws.linear_predictor, eta, atol=1e-10)
    assert np.corrcoef(np.log(field[:, :100].var(axis=1)), draws.internal_hyperpar.iloc[:, 0])[0, 1] < -0.8


def test_responses_and_log_likelihood(sparse_counts):
    data, fit, _ = sparse_counts
    draws = fit.sample(500, seed=2)
    mean = draws.fitted_values * data.E
    residuals = ((draws.response - mean) / np.sqrt(mean)).to_numpy()
    assert (residuals.mean(), residuals.var()) == pytest.approx((0, 1), abs=0.05)
    np.testing.assert_allclose(draws.log_likelihood, stats.poisson.logpmf(data.y.to_numpy(), mean), atol=1e-9)


def test_draws_are_skewed_as_the_posterior_is():
    fit = inla("y ~ 1", {"y": [1, 2, 0, 2]}, "poisson", progress=False)
    truth = stats.loggamma(5, -np.log(4))
    draws = fit.sample(N, seed=0).fixed.iloc[:, 0]
    assert draws.skew() == pytest.approx(truth.stats("s"), abs=0.08)
    assert draws.quantile([0.025, 0.5, 0.975]).tolist() == pytest.approx(
        fit.summary_fixed.iloc[0, 2:5].tolist(), abs=0.04
    )


def test_an_intercept_follows_the_weibull_shape():
    """In any unit of time the draws' mean log-likelihood is one unit below the best, as for two parameters."""
    times = np.random.default_rng(0).weibull(1.5, 200)
    found = []
    for unit in (1.0, 1e6):
        fit = inla(
            "inla.surv(t, d) ~ 1", {"t": times * unit, "d": np.ones(200)}, "weibullsurv", progress=False
        )
        found.append(fit.sample(2000, seed=0).log_likelihood.sum(axis=1).mean() + 200 * np.log(unit))
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    assert found == pytest.approx([stats.weibull_min.logpdf(times, shape, 0, scale).sum() - 1] * 2, abs=0.15)


def test_one_seed_fixes_everything(carolina_fit):
    first, second, other = (carolina_fit.sample(5, seed=seed) for seed in (3, 3, 4))
    for name in ("hyperpar", "fixed", "linear_predictor", "response"):
        assert getattr(first, name).equals(getattr(second, name))
        assert not getattr(first, name).equals(getattr(other, name))


@pytest.mark.parametrize("on_grid", [True, False])
def test_the_smoothed_density_is_that_of_its_draws(sparse_counts, on_grid):
    smoothed = SmoothedPosterior(sparse_counts[1]._posterior, on_grid)
    theta = smoothed.draw(3000, np.random.default_rng(0))[0]
    narrow = stats.multivariate_normal(np.median(theta, axis=0), np.cov(theta.T) / 8)
    ratios = narrow.pdf(theta) / np.exp([smoothed.log_density(t) for t in theta])
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / np.sqrt(len(theta)))


@pytest.mark.parametrize(
    ("arguments", "message"), [((0,), "at least 1"), ((2.5,), "whole"), ((5, "a"), "seed"), ((10**9,), "GB")]
)
def test_bad_arguments(carolina_fit, arguments, message):
    with pytest.raises(InputError, match=message):
        carolina_fit.sample(*arguments)


def test_exceedance_is_the_share_of_draws(sparse_counts):
    _, fit, draws = sparse_counts
    thresholds = np.linspace(-0.5, 0.5, 100)
    for found, share in [
        (fit.exceedance(1.2), (draws.fitted_values > 1.2).mean()),
        (fit.exceedance(), (draws.fitted_values > 1).mean()),
        (fit.exceedance(thresholds, scale="link"), (draws.linear_predictor > thresholds).mean()),
        (fit.exceedance(1.1, "id"), (np.exp(draws.random["id"]) > 1.1).mean()),
    ]:
        pd.testing.assert_series_equal(found, share, check_names=False, atol=0.02)


def test_exceedance_matches_a_closed_form_with_an_offset():
    data = {"y": [11, 25, 9], "e": [10.0, 20.0, 10.0]}
    fit, risk = inla("y ~ offset(log(e))", data, "poisson", progress=False), stats.gamma(45, scale=1 / 40)
    assert fit.exceedance(1, offset=False).tolist() == pytest.approx([risk.sf(1)] * 3, abs=2e-3)
    assert fit.exceedance(12, offset=True).tolist() == pytest.approx(risk.sf([1.2, 0.6, 1.2]), abs=2e-3)
    with pytest.warns(InlaWarning, match="offset was left out"):
        assert fit.exceedance(1).equals(fit.exceedance(1, offset=False))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threshold": 0}, "scale='link'"),
        ({"threshold": "id"}, "term="),
        ({"threshold": [1, 2]}, "100 of them"),
        ({"threshold": np.nan}, "finite"),
        ({"threshold": pd.Series(1.0, range(1, 101))}, "index"),
        ({"term": "idd"}, "Did you mean 'id'"),
        ({"term": "id", "offset": True}, "no offset"),
        ({"scale": "log"}, "Unknown scale"),
    ],
)
def test_exceedance_refuses(carolina_fit, arguments, message):
    with pytest.raises(InputError, match=message):
        carolina_fit.exceedance(**arguments)
