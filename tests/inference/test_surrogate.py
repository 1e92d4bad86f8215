"""Integration through an interpolant, on posteriors whose moments are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from pyinla_lite._threads import numerics
from pyinla_lite.errors import ConvergenceWarning, FitError
from pyinla_lite.inference.explorer import Explorer
from pyinla_lite.inference.mode import Peak
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.inference.surrogate import integrate_by_surrogate
from pyinla_lite.posterior.marginal import Marginal
from pyinla_lite.priors.classical import Flat


def integrated(log_density, mode, hessian, low=-np.inf):
    d = len(mode)
    bounds = np.array([np.full(d, low), np.full(d, np.inf)])
    hypers = [SimpleNamespace(prior=Flat(), name="θ")] * d
    model = SimpleNamespace(hypers=hypers, bounds=bounds, work=0.0, log_prior=lambda theta: 0.0)

    def strategy(model, theta, start, gradient):
        latent = SimpleNamespace(mean=np.zeros(1))
        return SimpleNamespace(theta=theta, log_evidence=log_density(theta), latent=latent, steps=1)

    explorer = Explorer(model, strategy, Progress(False), Convergence())
    with numerics(1):
        return integrate_by_surrogate(
            explorer, [Peak(np.array(mode, float), 0.0, np.array(hessian), None, 0.0)]
        )


def assert_matches(integral, truths):
    weights, thetas = np.exp(integral.log_masses), np.array([point.theta for point in integral.points])
    assert weights.sum() == pytest.approx(1, abs=0.03)
    for density, values, truth in zip(integral.marginals, thetas.T, truths, strict=True):
        levels, sd = [0.025, 0.5, 0.975], truth.std()
        np.testing.assert_allclose(Marginal(*density).ppf(levels), np.quantile(truth, levels), atol=0.12 * sd)
        assert np.average(values, weights=weights) == pytest.approx(truth.mean(), abs=0.05 * sd)
        assert np.sqrt(np.cov(values, aweights=weights, ddof=0)) == pytest.approx(sd, rel=0.05)


Z = np.random.default_rng(0).standard_normal((3, 400_000))


def test_a_thin_ridge_takes_few_points():
    covariance = np.array([[1, 0.998], [0.998, 1]])
    integral = integrated(stats.multivariate_normal(cov=covariance).logpdf, [0, 0], np.linalg.inv(covariance))
    assert_matches(integral, np.linalg.cholesky(covariance) @ Z[:2])
    assert len(integral.points) < 25


def test_a_bend_with_a_funnel_from_a_rough_start():
    def log_density(t):
        return stats.norm.logpdf(t, [0, 0.4 * t[0] ** 2, 0], [1, 0.7, np.exp(0.3 * t[0])]).sum()

    integral = integrated(log_density, [0.4, 0.3, -0.3], 2 * np.eye(3))
    assert_matches(integral, [Z[0], 0.4 * Z[0] ** 2 + 0.7 * Z[1], np.exp(0.3 * Z[0]) * Z[2]])


def test_bounds_of_the_prior_are_kept():
    integral = integrated(lambda t: stats.halfnorm.logpdf(t).sum(), [0, 0], np.eye(2), low=0.0)
    assert_matches(integral, np.abs(Z[:2]))


def test_a_rough_posterior_is_reported():
    with pytest.warns(ConvergenceWarning, match="too irregular"):
        integrated(lambda t: 2 * np.sin(40 * t).sum() - t @ t / 2, [0, 0], np.eye(2))


def test_mass_where_the_computation_breaks_down_is_reported():
    def log_density(t):
        if t[0] > 0.8:
            raise FitError("No fit.")
        return -t @ t / 2

    with pytest.warns(ConvergenceWarning, match="broke down"):
        integrated(log_density, [0, 0], np.eye(2))


def test_an_improper_posterior_is_reported():
    with pytest.warns(ConvergenceWarning):
        integrated(lambda t: -np.logaddexp(0, -t[0]) - t[1] ** 2 / 2, [3, 0], np.diag([0.05, 1]))
