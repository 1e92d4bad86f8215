"""The simulator draws from the model that it states."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from pyinla_lite import InlaError
from pyinla_lite.survival.simulate import simulate, simulate_field

SITES = np.array([[0, 0], [0.3, 0], [1, 1], [0, 2.0]])


def test_cumulative_hazards_are_unit_exponentials():
    rng = np.random.default_rng(0)
    coords, x = rng.integers(0, 10, (4000, 2)), rng.normal(size=4000)
    d = simulate(coords, {"x": x}, [0.7], shape=1.6, rate=2.0, delta=2.0, seed=1)
    assert list(d) == ["time", "event", "x", "sx", "sy", "frailty"] and d.event.all()
    assert (d.groupby(["sx", "sy"]).frailty.nunique() == 1).all()
    assert stats.kstest(2.0 * d.time**1.6 * np.exp(0.7 * x + d.frailty), "expon").pvalue > 0.001


@pytest.mark.parametrize("share", [0.2, 0.8])
def test_the_target_share_is_censored(share):
    rng = np.random.default_rng(0)
    d = simulate(rng.integers(0, 10, (20000, 2)), rng.normal(size=20000), 1.0, censoring=share, seed=2)
    assert 1 - d.event.mean() == pytest.approx(share, abs=0.01)


def test_follow_up_censors_uniformly():
    d = simulate(np.zeros((20000, 2)), sigma=0, follow_up=2, seed=3)
    assert d.time.max() <= 2
    assert 1 - d.event.mean() == pytest.approx((1 - np.exp(-2)) / 2, abs=0.012)


@pytest.mark.parametrize("delta", [0.0, -3.0])
def test_fields_match_rejection_sampling(delta):
    rng = np.random.default_rng(4)
    w, z = rng.multivariate_normal(np.zeros(4), 4 * np.exp(-cdist(SITES, SITES) / 1.5), (2, 100000))
    truth = ((delta * w + z) / np.hypot(1, delta))[(w >= 0).all(axis=1)]
    draws = np.array([simulate_field(SITES, sigma=2, range=1.5, delta=delta, seed=rng) for _ in range(1000)])
    for contrast in ([1, 0, 0, 0], [1, -1, 0, 0], [1, 1, 1, 1], [0, 0, 1, -1]):
        assert stats.ks_2samp(draws @ contrast, truth @ contrast).pvalue > 0.001


def test_a_large_field_has_its_variogram():
    coords = np.indices((56, 56)).reshape(2, -1).T
    field = simulate_field(coords, sigma=2, range=1.5, seed=5).reshape(56, 56)
    assert np.mean(np.diff(field) ** 2) / 2 == pytest.approx(4 * (1 - np.exp(-1 / 1.5)), rel=0.1)


def test_one_seed_gives_one_table():
    assert simulate(SITES, delta=1, censoring=0.5, seed=6).equals(
        simulate(SITES, delta=1, censoring=0.5, seed=6)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring": 20}, "below 1"),
        ({"censoring": 0.2, "follow_up": 1}, "either"),
        ({"range": 0}, "range must be above 0"),
        ({"model": "exponental"}, "Did you mean"),
        ({"covariates": np.ones(4), "beta": [1, 2]}, "one column for each"),
        ({"covariates": {"time": np.ones(4)}, "beta": 1}, "Rename"),
        ({"covariates": np.ones(4), "beta": 1000}, "cannot hold"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InlaError, match=message):
        simulate(SITES, **options)
