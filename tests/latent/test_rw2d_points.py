"""The thin-plate lattice, laid over points."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from pyinla_lite import Graph, InlaWarning, InputError, inla


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.r_[0, 8, rng.uniform(0, 8, 78)], "y": np.r_[0, 4, rng.uniform(0, 4, 78)]})
    return data.assign(count=rng.poisson(np.exp(1 + np.sin(data.x))), id=range(1, 81))


def fit(options, data, **env):
    return inla(f"count ~ f({options}, model='rw2d', initial=1, fixed=TRUE)", data, "poisson", env=env)


@pytest.mark.parametrize(
    "options",
    [
        "s, coords=cbind(x, y), nrow=5, ncol=9",
        "s, coords=cbind(1000 * x - 7e6, 1000 * y), nrow=5",
        "s, coords=cbind(x, y), ncol=9, bbox=c(0, 0, 8, 4)",
        "id, graph=g, ncol=9",
    ],
)
def test_equals_the_lattice_with_each_row_at_its_nearest_node(points, options):
    xy = points[["x", "y"]].to_numpy()
    node = 1 + cdist(xy, Graph.lattice(5, 9).centroids - 1).argmin(axis=1)
    expected = fit("node, nrow=5, ncol=9", points.assign(node=node)).summary_linear_predictor
    found = fit(options, points[::-1], g=Graph.knn(xy, 3)).summary_linear_predictor
    pd.testing.assert_frame_equal(found[::-1], expected, atol=1e-5)


def test_the_default_lattice_has_square_cells(points):
    assert "21 rows 0.2 apart and 40 columns 0.2051 apart" in str(fit("s, coords=cbind(x, y)", points))


def test_points_outside_the_box_get_a_warning(points):
    with pytest.warns(InlaWarning, match=f"{(points.x > 6.5).sum()} of the points lie outside"):
        fit("s, coords=cbind(x, y), ncol=7, bbox=c(0, 0, 6, 4)", points)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("id, nrow=10", "needs nrow= and ncol="),
        ("s, coords=x", "two coordinates"),
        ("s, coords=cbind(x, 0 * y)", "width and height"),
        ("s, coords=cbind(x, y), bbox=c(0, 8)", "width and height"),
        ("id, nrow=10, ncol=8, bbox=c(0, 0, 8, 4)", "needs coords="),
        ("s, coords=cbind(x, y), graph=g", "not by both"),
    ],
)
def test_refusals(points, options, message):
    with pytest.raises(InputError, match=message):
        fit(options, points, g=Graph.lattice(10, 8))
