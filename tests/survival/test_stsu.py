import numpy as np
import pandas as pd
import pytest
from scipy import special

from pyinla_lite import Graph, InlaWarning, InputError
from pyinla_lite.survival.stsu import stsu
from pyinla_lite.survival.stsu_places import Places

FORMULA = "inla.surv(t, d) ~ z"


@pytest.fixture(scope="module")
def subjects():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.beta(1, 1.5, 150), "y": rng.random(150), "z": rng.normal(size=150)})
    data["area"] = (3 * data.x).astype(int) + 3 * (3 * data.y).astype(int) + 1
    life, end = rng.exponential(np.exp(-0.5 * data.z)), rng.uniform(0, 2, 150)
    return data.assign(t=np.minimum(life, end), d=1 * (life < end))


@pytest.fixture(scope="module")
def fitted(subjects):
    return stsu(FORMULA, subjects, area="area", coords=("x", "y"))


def test_the_coefficients_are_those_of_the_weibull_model(subjects, fitted):
    """The posterior of the times alone, by brute force on a grid of (β₀, β₁, log μ)."""
    axes = np.meshgrid(np.linspace(-0.7, 0.7, 25), np.linspace(-0.1, 1.2, 25), np.linspace(-0.35, 0.35, 21))
    b0, b1, s = (axis.reshape(-1, 1) for axis in axes)
    t, d, z = subjects[["t", "d", "z"]].to_numpy().T
    score = b0 + b1 * z + np.exp(s) * np.log(t)
    log_p = (d * (s + score) - np.exp(score)).sum(axis=1) - ((b0**2 + b1**2) / 20 + s**2 / 0.02).ravel()
    weights, beta = special.softmax(log_p), np.hstack([b0, b1])
    mean = weights @ beta
    assert np.allclose(fitted.summary_fixed["mean"], mean, atol=0.002)
    assert np.allclose(fitted.summary_fixed["sd"], np.sqrt(weights @ (beta - mean) ** 2), rtol=0.01)
    assert list(fitted.summary_fixed.index) == ["(Intercept)", "z"]


def test_places_agree_with_importance_sampling_from_the_prior():
    rng, counts = np.random.default_rng(0), np.array([9.0, 0.0, 3.0])
    kernel = np.exp(-(np.subtract.outer([0.2, 1.4, 2.5], np.arange(4.0)) ** 2) / 0.5)
    z = np.exp(5 * rng.standard_normal((1_000_000, 4))) @ kernel.T
    prior = z / z.sum(axis=1, keepdims=True)
    weights = special.softmax(np.log(prior) @ counts)
    mean = weights @ prior
    sd = np.sqrt(weights @ (prior - mean) ** 2)
    draws = np.concatenate(list(Places(kernel, counts, 25.0, rng).moves(200, 60, 60)))
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.06
    assert np.allclose(draws.std(axis=0), sd, rtol=0.08)


def test_the_sampler_agrees_with_the_approximation(subjects, fitted):
    sampled = stsu(FORMULA, subjects, "area", ("x", "y"), method="sampler", seed=1, progress=False)
    for name in ("summary_fixed", "summary_areas"):
        mine, theirs = getattr(fitted, name), getattr(sampled, name)
        assert ((mine["mean"] - theirs["mean"]).abs() < 0.15 * theirs.sd).all()
        assert np.allclose(mine.sd, theirs.sd, rtol=0.1)
    assert sampled.dic.dic == pytest.approx(fitted.dic.dic, abs=1)


def test_dic_adds_the_places_to_the_times(subjects, fitted):
    counts = subjects.area.value_counts().sort_index()
    assert fitted.summary_areas["mean"].sum() == pytest.approx(1)
    saturated = -2 * counts @ np.log(counts / 150) + 2 * 8
    assert fitted.dic.dic - fitted.times.dic.dic == pytest.approx(saturated, abs=2)
    assert "DIC of places and times" in str(fitted)


def test_joint_survival_is_the_product_of_its_halves(fitted):
    table = fitted.joint_survival([0, 1], {"z": 1})
    assert np.allclose(table.xs(0, level="time")["mean"], fitted.summary_areas["mean"])
    survival = np.exp(-fitted.times.predict({"z": 1})["0.5quant"][0])
    assert table.xs(1, level="time")["mean"].sum() == pytest.approx(survival, abs=0.01)


def test_the_unit_of_distance_does_not_matter(subjects, fitted):
    moved = stsu(FORMULA, subjects.assign(x=1e3 * subjects.x + 5e5, y=1e3 * subjects.y), "area", ("x", "y"))
    assert ((moved.summary_areas - fitted.summary_areas)["mean"].abs() < 0.15 * fitted.summary_areas.sd).all()


def test_a_graph_brings_in_empty_areas_and_is_mapped(subjects):
    result = stsu(FORMULA, subjects, "area", graph=Graph.lattice(3, 4))
    assert (result.summary_areas["mean"].loc[10:] < 0.02).all() and len(result.summary_areas) == 12
    assert result.plot_areas().collections


def test_a_poor_surface_and_a_binding_prior_are_reported(subjects):
    chequered = pd.concat([subjects, *[subjects[subjects.area % 2 == 0]] * 4]).assign(t=lambda d: d.t**3)
    with pytest.warns(InlaWarning) as caught:
        stsu(FORMULA, chequered, "area", ("x", "y"), knots=2)
    assert [str(w.message)[:10] for w in caught] == ["The smooth", "The shape,"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": "aera"}, "Did you mean 'area'"),
        ({"coords": "x"}, "two columns"),
        ({"coords": None}, "Place the areas"),
        ({"formula": FORMULA + " + f(area)"}, "no frailty"),
        ({"knot_variance": 0}, "above 0"),
        ({"area": np.ones(150)}, "two or more areas"),
    ],
)
def test_bad_input_is_refused(options, message, subjects):
    with pytest.raises(InputError, match=message):
        stsu(**{"formula": FORMULA, "data": subjects, "area": "area", "coords": ("x", "y"), **options})
