import numpy as np
import pytest

from pyinla_lite import inla
from pyinla_lite.inference.walls import Walls
from pyinla_lite.posterior.diagnostics import diagnose


@pytest.fixture
def room():
    rng = np.random.default_rng(0)
    return rng.uniform(0.1, 0.5, 20), rng.standard_normal((4, 20)), rng.standard_normal(4)


def test_flow_matches_tiny_steps(room):
    level, normals, momentum = room
    z, p, step, bounces = np.zeros(4), momentum, 2e-5, 0
    for _ in range(50_000):
        z, p = z + step * p - step**2 / 2 * z, p - step * z - step**2 / 2 * p
        for normal in normals.T[(level + z @ normals < 0) & (p @ normals < 0)]:
            p, bounces = p - 2 * normal * (normal @ p) / (normal @ normal), bounces + 1
    assert bounces > 2
    assert np.ravel(Walls(level, normals).flow(np.zeros(4), momentum, 1.0)) == pytest.approx(
        np.r_[z, p], abs=5e-3
    )


def test_flow_is_reversible_and_keeps_energy(room):
    level, normals, momentum = room
    walls = Walls(level, normals)
    z, p = walls.flow(np.zeros(4), momentum, 1.5)
    assert (level + z @ normals >= 0).all()
    assert z @ z + p @ p == pytest.approx(momentum @ momentum)
    assert np.ravel(walls.flow(z, -p, 1.5)) == pytest.approx(np.r_[np.zeros(4), -momentum], abs=1e-8)


def test_a_wall_beyond_the_centre_is_hit_from_a_rising_start():
    z, _ = Walls(np.array([-1.0]), np.ones((1, 1))).flow(np.ones(1), np.ones(1), np.pi / 2 + 0.3)
    assert z == pytest.approx(np.cos(0.3) + np.sin(0.3))


def test_the_sampler_keeps_a_skew_field_s_bounds_and_matches_importance_sampling():
    rng, sites, y = np.random.default_rng(0), np.array([0.0, 0.4, 1.5]), np.array([0, 3, 9])
    w, z = rng.multivariate_normal(np.zeros(3), np.exp(-np.abs(sites - sites[:, None])), (2, 400_000))
    angle, inside = rng.normal(0, np.sqrt(2), (len(w), 1)), (w >= 0).all(axis=1)
    field = np.tanh(angle) * w + z / np.cosh(angle)
    truth = np.c_[angle, field, w].T @ (weights := inside * np.exp((y * field - np.exp(field)).sum(axis=1)))
    held = "list(initial=0, fixed=TRUE)"
    term = f"f(s, model='exponential', coords=cbind(a, b), skew=TRUE, hyper=list(prec={held}, range={held}))"
    fit = inla(f"y ~ -1 + {term}", {"y": y, "a": sites, "b": np.zeros(3)}, "poisson", progress=False)
    draws = fit.mcmc(700, chains=2, warmup=50, seed=0, progress=False).draws
    values = np.c_[draws._theta, draws._x].reshape(2, 700, 7)
    assert (values[..., 4:] >= 0).all()
    errors = diagnose(values, list("dYYYWWW")).mcse_mean
    assert (np.abs(values.mean(axis=(0, 1)) - truth / weights.sum()) < 4 * errors).all()
