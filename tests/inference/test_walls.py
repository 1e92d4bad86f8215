import numpy as np
import pytest

from pyinla_lite.inference.walls import Walls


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
