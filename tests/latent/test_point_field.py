"""Point-referenced fields against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

from pyinla_lite import InlaError, inla
from pyinla_lite.latent.point_field import point_field
from pyinla_lite.priors.spatial_range import PcRange
from pyinla_lite.spatial.sites import earlier_neighbours
from pyinla_lite.survival.simulate import simulate_field


def matern(nu):
    def correlation(u):
        s = np.maximum(np.sqrt(2 * nu) * u, 1e-12)
        return 2 ** (1 - nu) / special.gamma(nu) * s**nu * special.kv(nu, s)

    return correlation


CORRELATIONS = {
    "'exponential'": lambda u: np.exp(-u),
    "'gaussian'": lambda u: np.exp(-(u**2)),
    "'spherical'": lambda u: np.where(u < 1, 1 - 1.5 * u + 0.5 * u**3, 0),
    "'matern'": matern(1.5),
    **{f"'matern', nu={nu}": matern(nu) for nu in (0.5, 0.8, 1, 2.5)},
}


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"sx": rng.random(n), "sy": rng.random(n), "x": rng.normal(size=n)})
    field = simulate_field(d[["sx", "sy"]], range=0.15, seed=rng)
    return d.assign(y=field + 0.5 * rng.normal(size=n), count=rng.poisson(np.exp(1 + 0.3 * d.x + field)))


def covariance(field, theta):
    lower = np.zeros((field.size, field.size))
    lower[field.rows, field.cols] = field.precision(theta)
    return np.linalg.inv(lower + np.tril(lower, -1).T)


def counts(d, options=""):
    formula = f"count ~ x + f(space, model='exponential', coords=cbind(sx, sy){options})"
    return inla(formula, d, "poisson", progress=False, num_threads=1)


@pytest.mark.parametrize("model", CORRELATIONS)
def test_gaussian_data_give_kriging_with_repeated_and_unobserved_sites(model):
    d = table(40)
    d.loc[30:34, ["sx", "sy"]] = d.loc[:4, ["sx", "sy"]].to_numpy()
    d.loc[37:, "y"] = np.nan
    hyper = "list(prec=list(initial=log(0.5), fixed=TRUE), range=list(initial=log(0.3), fixed=TRUE))"
    fit = inla(
        f"y ~ -1 + f(space, model={model}, coords=cbind(sx, sy), hyper={hyper})",
        d,
        control_family={"hyper": {"prec": {"initial": np.log(4), "fixed": True}}},
    )
    prior = 2 * CORRELATIONS[model](cdist(d[["sx", "sy"]], d[["sx", "sy"]]) / 0.3)
    total = prior[:37, :37] + np.eye(37) / 4
    gain = np.linalg.solve(total, prior[:37]).T
    assert len(fit.summary_random["space"]) == 35
    assert fit.mlik == pytest.approx(stats.multivariate_normal(cov=total).logpdf(d.y[:37]), abs=1e-3)
    np.testing.assert_allclose(fit.summary_linear_predictor["mean"], gain @ d.y[:37], atol=1e-4)
    np.testing.assert_allclose(
        fit.summary_linear_predictor["sd"] ** 2, np.diag(prior - gain @ prior[:37]), atol=1e-4
    )


def test_vecchia_is_the_product_of_its_conditionals():
    sites, theta = table(60)[["sx", "sy"]].to_numpy(), np.log([2.0, 0.3])
    field, exact = point_field("exponential", sites, neighbours=5), np.exp(-cdist(sites, sites) / 0.3) / 2
    root = np.eye(60)
    for i, near in enumerate(earlier_neighbours(sites, 5)):
        near = near[near >= 0]
        root[i, near] = -np.linalg.solve(exact[np.ix_(near, near)], exact[near, i])
        root[i] /= np.sqrt(root[i] @ exact[i])
    np.testing.assert_allclose(covariance(field, theta), np.linalg.inv(root.T @ root), atol=1e-7)
    assert field.log_determinant(theta) == pytest.approx(2 * np.linalg.slogdet(root)[1], abs=1e-5)


def test_a_vecchia_fit_matches_the_dense_one():
    d = table(250)
    dense, sparse = counts(d), counts(d, ", neighbours=30")
    assert "Vecchia" in str(sparse) and "Vecchia" not in str(dense)
    assert sparse.mlik == pytest.approx(dense.mlik, abs=0.1)
    for name in ("summary_fixed", "internal_summary_hyperpar", "summary_linear_predictor"):
        exact, found = getattr(dense, name), getattr(sparse, name)
        assert (abs(found["0.5quant"] - exact["0.5quant"]) < 0.05 * exact["sd"]).all()
        np.testing.assert_allclose(found["sd"], exact["sd"], rtol=0.05)


@pytest.mark.parametrize(("neighbours", "tolerance"), [(None, 1e-7), (30, 0.01)])
def test_the_field_extends_to_new_places_by_kriging(neighbours, tolerance):
    sites, theta = table(80)[["sx", "sy"]].to_numpy(), np.log([2.0, 0.3])
    places = np.r_[sites[[7]], np.random.default_rng(1).random((600, 2)), [[50, 50]]]
    field = point_field("exponential", sites, neighbours=neighbours)
    weights, shift, variance = field.extend(places, theta, np.ones(80))
    among, between = (np.exp(-cdist(at, sites) / 0.3) / 2 for at in (sites, places))
    exact = np.linalg.solve(among, between.T).T
    np.testing.assert_allclose(weights.toarray(), exact, atol=3 * tolerance)
    np.testing.assert_allclose(variance, 0.5 - (exact * between).sum(axis=1), atol=tolerance / 10)
    assert not shift.any() and variance[0] < 1e-12


@pytest.mark.parametrize("options", ["", ", neighbours=6"])
def test_neither_the_unit_of_distance_nor_the_order_of_rows_matters(options):
    d = table(64)
    d[["sx", "sy"]] = np.indices((8, 8)).reshape(2, -1).T  # a grid is full of ties
    moved = d.assign(sx=1609.3 * d.sx + 4e5, sy=1609.3 * d.sy + 5e6).sample(frac=1, random_state=1)
    first, second = counts(d, options), counts(moved, options)
    assert second.mlik == pytest.approx(first.mlik, abs=1e-4)
    np.testing.assert_allclose(
        second.summary_linear_predictor.sort_index(), first.summary_linear_predictor, atol=1e-4
    )
    ranges = [fit.summary_hyperpar.loc["Range for space", "0.5quant"] for fit in (first, second)]
    assert ranges[1] == pytest.approx(1609.3 * ranges[0], rel=1e-3)


def test_longitude_and_latitude_get_distances_on_the_globe():
    from pyproj import Geod

    degrees = np.array([[179.5, 60], [-179.5, 60], [170, 64], [-150, 21.0]])
    km = Geod(ellps="WGS84").inv(*np.repeat(degrees, 4, axis=0).T, *np.tile(degrees, (4, 1)).T)[2] / 1000
    for field in (
        point_field("exponential", degrees, longlat=True),
        point_field("exponential", degrees[:, ::-1], coords_text="cbind(Latitude, site_lon)"),
    ):
        found = -2000 * np.log(covariance(field, np.log([1.0, 2000])))
        np.testing.assert_allclose(found.ravel(), km, rtol=0.005, atol=1e-3)
    assert not point_field("exponential", degrees, coords_text="cbind(along, plateau)").notes


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_range_prior_has_its_stated_tail(dimension):
    def density(theta):
        return np.exp(PcRange(0.4, 0.1, dimension).log_density(theta))

    assert integrate.quad(density, -20, np.log(0.4))[0] == pytest.approx(0.1)
    assert integrate.quad(density, np.log(0.4), 60)[0] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("model='exponential', coords=cbind(sx, sy), nu=1", "only to model='matern'"),
        ("model='matern', coords=cbind(sx, sy), nu=0", "nu must be"),
        ("model='gaussian', coords=cbind(0 * sx, 0 * sy)", "three or more distinct"),
        ("model='gaussian', coords=cbind(sx, sy, x, y)", "one, two or three columns"),
        ("model='spherical', coords=cbind(sx, 500 * sy), longlat=TRUE", "longlat=FALSE"),
        ("model='spherical', coords=cbind(sx, sy), neighbours=0", "neighbours must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InlaError, match=message):
        inla(f"y ~ f(space, {options})", table(10))


def test_a_dense_field_too_large_for_memory_is_refused():
    with pytest.raises(InlaError, match="GiB"):
        point_field("exponential", np.random.default_rng(0).random((20000, 2)), neighbours=np.inf)


def test_a_formula_that_names_longitude_and_latitude_is_in_km():
    d = table(30).assign(lon=lambda d: 0.2 * d.sx, lat=lambda d: 59.9 + 0.1 * d.sy)
    d = d.assign(sx=11.13 * d.sx, sy=11.12 * d.sy)  # the same places, projected
    degrees = inla("count ~ x + f(space, model='exponential', coords=cbind(lat, lon))", d, "poisson")
    assert "range is in km" in str(degrees)
    np.testing.assert_allclose(
        degrees.summary_hyperpar["0.5quant"], counts(d).summary_hyperpar["0.5quant"], rtol=0.01
    )
