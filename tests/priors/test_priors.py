import numpy as np
import pytest
from scipy import integrate, special, stats

from pyinla_lite import Graph, InputError
from pyinla_lite._spline import Spline
from pyinla_lite.latent.bym2 import Bym2
from pyinla_lite.priors.base import PRIORS
from pyinla_lite.priors.hyper import configure, precision


def mass(prior, low=-60.0, high=60.0):
    theta = np.linspace(max(low, prior.bounds[0]), min(high, prior.bounds[1]), 240_001)
    with np.errstate(all="ignore"):
        return integrate.simpson(np.nan_to_num(np.exp(prior.log_density(theta))), x=theta)


@pytest.mark.parametrize(
    ("name", "param"),
    [
        ("loggamma", (1, 5e-5)),
        ("normal", (1, 0.2)),
        ("logtnormal", (0.5, 2)),
        ("logitbeta", (2, 0.7)),
        ("pc.prec", (1, 0.01)),
        ("pc.mgamma", (7,)),
        ("pc.gamma", (7,)),
        ("pc.gammacount", (3,)),
        ("pc.cor0", (0.5, 0.1)),
        ("pc.cor1", (0.5, 0.9)),
    ],
)
def test_densities_integrate_to_one(name, param):
    assert mass(PRIORS[name](*param)) == pytest.approx(1, abs=1e-6)


def test_pc_priors_keep_their_probability_statements():
    assert mass(PRIORS["pc.prec"](0.3, 0.05), high=-2 * np.log(0.3)) == pytest.approx(0.05)
    assert mass(PRIORS["pc.cor0"](0.5, 0.1), low=np.log(3)) == pytest.approx(0.05, abs=1e-6)
    assert mass(PRIORS["pc.cor1"](0.5, 0.9), low=np.log(3)) == pytest.approx(0.9)
    assert mass(PRIORS["pc.gammacount"](3), low=0) == pytest.approx(0.5)


def test_the_gamma_count_distance_is_a_kullback_leibler_divergence():
    alpha = 2.5
    waiting = stats.gamma(alpha)
    divergence = waiting.expect(lambda t: waiting.logpdf(t) - stats.expon.logpdf(t))
    beyond = mass(PRIORS["pc.gammacount"](3), low=np.log(alpha))
    assert beyond == pytest.approx(np.exp(-3 * np.sqrt(2 * divergence)) / 2, rel=1e-6)


def test_the_prior_of_phi_matches_the_eigenvalue_formula():
    edges = [(i, i + 1) for i in range(1, 12)] + [(1, 5), (3, 9), (13, 14)]
    field = Bym2(Graph.from_edges(edges, labels=range(1, 16)))
    gamma = np.linalg.eigvalsh(np.linalg.pinv(field.icar.structure.toarray(), hermitian=True))

    def distance(theta):
        excess = special.expit(theta)[:, None] * (gamma - 1)
        return np.sqrt((excess - np.log1p(excess)).sum(axis=1))

    theta, rate = np.linspace(-12, 11.5, 95), np.log(3) / distance(np.zeros(1))
    slope = (distance(theta + 1e-3) - distance(theta - 1e-3)) / 2e-3
    total = -np.diff(np.exp(-rate * distance(np.array([-12.7, 12]))))
    prior = field.hypers[1].configured({"param": [0.5, 2 / 3]}).prior
    np.testing.assert_allclose(
        prior.log_density(theta), np.log(rate * slope / total) - rate * distance(theta), atol=3e-3
    )


@pytest.mark.parametrize(
    ("hyper", "cause"),
    [
        ({"prec": {"prior": "pc.perc"}}, "Did you mean 'pc.prec'"),
        ({"prec": {"prior": "pc.prec", "param": [1]}}, r"param=c\(u, alpha\)"),
        ({"prec": {"prior": "pc.prec", "param": [1, 2]}}, "between 0 and 1"),
        ({"prec": {"prior": "expression: a = 1"}}, "return"),
        ({"prec": {"prior": "expression: return(open(1))"}}, "Unknown function 'open'"),
        ({"prec": {"prior": "expression: return(x.real)"}}, "not plain arithmetic"),
        ({"prec": {"prior": "expression: rate = 2; return(-rat * x)"}}, "rat and x"),
        ({"prec": {"fixed": "yes"}}, "TRUE or FALSE"),
        ({"prek": {}}, "Did you mean 'prec'"),
        ({"prec": {}, "theta": {}}, "twice"),
    ],
)
def test_a_bad_prior_names_its_cause(hyper, cause):
    with pytest.raises(InputError, match=cause):
        _ = configure([precision()], hyper, "id")[0].prior


def test_the_spline_is_exact_for_a_parabola_and_straight_beyond_it():
    knots, x = np.array([-2.0, -0.5, 0, 1, 3]), np.linspace(-2, 3, 11)
    spline = Spline(knots, knots**2)
    np.testing.assert_allclose(spline(x), x**2, atol=1e-12)
    np.testing.assert_allclose(spline(x, derivative=True), 2 * x, atol=1e-12)
    assert spline(np.array(4.0)) == pytest.approx(15)


def test_an_expression_gives_the_prior_that_it_spells_out():
    text = """expression: lambda = -log(1e-2); sigma = exp(log_precision)^-0.5;
        logdens = log(lambda / 2) - lambda * sigma - log_precision / 2; return(logdens);"""
    spelt, named = (precision().configured({"prior": prior}).prior for prior in (text, "pc.prec"))
    theta = np.linspace(-5, 9, 8)
    np.testing.assert_allclose(spelt.log_density(theta), named.log_density(theta))
