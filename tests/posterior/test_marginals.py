import numpy as np
import pytest
from scipy import optimize, stats

from pyinla_lite import InputError, Marginal
from pyinla_lite.likelihoods.links import LINKS
from pyinla_lite.posterior.mixture import Mixture

TRUTH = stats.gamma(4)


@pytest.fixture(scope="module")
def gamma():
    x = np.linspace(1e-3, 35, 4001)
    return Marginal(x, TRUTH.pdf(x))


def test_a_marginal_agrees_with_scipy(gamma):
    x, q = np.array([0.5, 3, 9]), np.array([0.025, 0.5, 0.975])
    np.testing.assert_allclose(
        [gamma.pdf(x), gamma.cdf(x), gamma.ppf(q)], [TRUTH.pdf(x), TRUTH.cdf(x), TRUTH.ppf(q)], atol=1e-4
    )
    np.testing.assert_allclose(
        [gamma.mean(), gamma.std(), gamma.mode(), gamma.expect(np.sqrt)],
        [4, 2, 3, TRUTH.expect(np.sqrt)],
        atol=1e-4,
    )
    assert stats.kstest(gamma.rvs(5000, random_state=0), TRUTH.cdf).pvalue > 0.001


def test_the_hpd_interval_has_level_ends_and_its_mass(gamma):
    low, high = gamma.hpd(0.9)
    assert TRUTH.cdf(high) - TRUTH.cdf(low) == pytest.approx(0.9, abs=1e-5)
    assert TRUTH.pdf(low) == pytest.approx(TRUTH.pdf(high), rel=1e-3)
    with pytest.raises(InputError, match=r"0\.95"):
        gamma.hpd(95)


def test_transforms_falling_and_folded(gamma):
    np.testing.assert_allclose(
        gamma.transform(lambda x: 1 / x).ppf([0.1, 0.9]), stats.invgamma(4).ppf([0.1, 0.9]), rtol=1e-3
    )
    folded = gamma.transform(lambda x: abs(x - 4))
    assert folded.cdf(1.5) == pytest.approx(TRUTH.cdf(5.5) - TRUTH.cdf(2.5), abs=1e-3)
    with pytest.raises(InputError, match="undefined"):
        gamma.transform(lambda x: np.log(x - 4))


def test_a_mixture_s_summary_agrees_with_scipy_s_log_normals():
    weights, parts = np.array([0.3, 0.7]), [stats.lognorm(0.3, -1, 1), stats.lognorm(0.1, -3, 4)]
    mixture = Mixture(weights, *np.array([part.stats("mvs") for part in parts]).T[:, :, None])
    quantiles = [
        optimize.brentq(lambda x, p=p: weights @ [d.cdf(x) for d in parts] - p, -5, 9)
        for p in (0.025, 0.5, 0.975)
    ]
    x = np.linspace(-1, 5, 60_001)
    density = weights @ [part.pdf(x) for part in parts]
    for link, transform, slope in [("identity", x, 1), ("log", np.exp(x), np.exp(x))]:
        mean = np.trapezoid(transform * density, x)
        sd = np.sqrt(np.trapezoid((transform - mean) ** 2 * density, x))
        expected = [
            mean,
            sd,
            *LINKS[link].inverse(np.array(quantiles)),
            transform[np.argmax(density / slope)],
        ]
        np.testing.assert_allclose(mixture.summary(LINKS[link])[0], expected, rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(mixture.marginal(0).ppf([0.025, 0.5, 0.975]), quantiles, atol=1e-4)


def test_collapsing_alike_parts_moves_no_quantile_by_much():
    rng = np.random.default_rng(0)
    shape = (9, 500)
    mixture = Mixture(
        np.full(9, 1 / 9),
        rng.normal(0, 0.3, shape),
        rng.uniform(0.7, 1.3, shape),
        rng.uniform(-0.4, 0, shape),
    )
    np.testing.assert_allclose(
        mixture.summary(collapse=True)[:, :5], mixture.summary(collapse=False)[:, :5], atol=0.02
    )


def test_tables_and_marginals_of_a_fit_agree(carolina_fit):
    fit = carolina_fit
    pairs = [
        (fit.marginals_fixed["nonwhite"], fit.summary_fixed.loc["nonwhite"]),
        (fit.marginals_random["id"][7], fit.summary_random["id"].iloc[7, 1:]),
    ]
    for marginal, row in pairs:
        found = [marginal.mean(), marginal.std(), *marginal.ppf([0.025, 0.5, 0.975])]
        np.testing.assert_allclose(found, row.astype(float).iloc[:5], atol=2e-3 * row["sd"])
    assert pairs[0][0].mode() == pytest.approx(pairs[0][1]["mode"], abs=1e-3)
    internal = fit.internal_summary_hyperpar.iloc[0, 2:5]
    np.testing.assert_allclose(fit.summary_hyperpar.iloc[0, 2:5], np.exp(internal), rtol=1e-3)
    with pytest.raises(KeyError, match="Did you mean 'nonwhite'"):
        fit.marginals_fixed["nonwite"]
