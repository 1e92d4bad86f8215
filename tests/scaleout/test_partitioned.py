import numpy as np
import pandas as pd
import pytest

from pyinla_lite import Graph, InlaWarning, InputError, inla
from pyinla_lite.scaleout import fit_partitioned
from pyinla_lite.scaleout.split import grown, joined_up

GRAPH = Graph.lattice(12, 20)
FORMULA = "y ~ scale(x) + f(id, model='besag', graph=GRAPH, initial=2, fixed=TRUE)"


@pytest.fixture(scope="module")
def areas():
    rng = np.random.default_rng(2)
    across, down = GRAPH.centroids.T
    data = pd.DataFrame(
        {"id": GRAPH.labels, "x": rng.normal(3, 2, 240), "side": np.where(across > 8, "east", "west")}
    )
    data["y"] = rng.poisson(6 * np.exp(0.1 * data.x + 0.5 * np.sin(across / 4) + 0.3 * np.cos(down / 2)))
    return data.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def whole(areas):
    return inla(FORMULA, areas, "poisson", E=6)


def in_parts(data, formula=FORMULA, **options):
    return fit_partitioned(
        formula, data, "poisson", **{"E": np.full(len(data), 6.0), "partition": "side", **options}
    )


def miss(mine, theirs):
    return ((mine["mean"] - theirs["mean"]) / theirs["sd"]).abs()


def test_parts_that_cover_the_map_give_the_whole_fit(areas, whole):
    merged = in_parts(areas, k=20)
    pd.testing.assert_frame_equal(merged.summary_fitted_values, whole.summary_fitted_values)
    assert np.allclose(merged.summary_random["id"]["mean"], whole.summary_random["id"]["mean"], atol=2e-3)
    assert miss(merged.summary_fixed, whole.summary_fixed).max() < 0.1
    assert np.allclose(merged.summary_fixed.sd, whole.summary_fixed.sd, rtol=0.05)
    assert (merged.dic.dic, merged.waic.waic) == pytest.approx((whole.dic.dic, whole.waic.waic))
    assert np.allclose(merged.cpo.pit, whole.cpo.pit)


@pytest.mark.parametrize("partition", ["side", 3])
def test_rings_mend_the_borders(areas, whole, partition):
    fits = [in_parts(areas, partition=partition, k=k) for k in (0, 2)]
    apart, ringed = (miss(fit.summary_linear_predictor, whole.summary_linear_predictor).max() for fit in fits)
    assert ringed < apart and miss(fits[1].summary_random["id"], whole.summary_random["id"]).mean() < 0.2
    assert miss(fits[1].summary_fixed, whole.summary_fixed).max() < 0.5


def test_a_part_is_the_plain_fit_of_its_own_areas(areas):
    formula = "y ~ x + f(id, model='besag', graph=g, prior='pc.prec')"
    merged = in_parts(areas, formula, k=0, env={"g": GRAPH})
    west = inla(formula, areas[areas.side == "west"], "poisson", E=6, env={"g": Graph.lattice(12, 8)})
    assert np.allclose(merged.hyperpar_by_part.loc["west"], west.summary_hyperpar)
    assert np.allclose(merged.summary_fitted_values[areas.side == "west"], west.summary_fitted_values)


def test_a_failed_part_and_a_disagreement_are_reported(areas):
    with pytest.warns(InlaWarning, match="'west' could not be fitted"):
        merged = in_parts(areas.assign(y=areas.y.where(areas.side == "east")), k=0)
    assert merged.summary_fitted_values["mean"].isna().equals(areas.side == "west") and np.isnan(
        merged.dic.dic
    )
    with pytest.warns(InlaWarning, match="disagree on 'scale"):
        in_parts(areas.assign(x=areas.x * np.where(areas.side == "east", 1, -1)), k=0)


def test_exclaves_join_their_neighbours():
    line = Graph.from_edges([(i, i + 1) for i in range(7)] + [(8, 9)], labels=range(11))
    assert joined_up(line, np.array([0, 0, 0, 1, 1, 0, -1, 1, 0, 0, 2])).tolist() == [
        0,
        0,
        0,
        1,
        1,
        1,
        1,
        1,
        0,
        0,
        0,
    ]
    assert np.flatnonzero(grown(line, line.labels == 3, 2)).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x"}, "no map to cut"),
        ({"partition": "sid"}, "Did you mean 'side'"),
        ({"partition": 200}, "cannot make 200 parts"),
        ({"k": -1}, "k must be"),
        ({"lincomb": {}}, "Unknown argument"),
        ({"formula": FORMULA.replace("initial", "initail")}, "Did you mean 'initial'"),
    ],
)
def test_bad_input_is_refused(options, message, areas):
    with pytest.raises(InputError, match=message):
        in_parts(areas, **options)


def test_an_area_cannot_be_in_two_parts(areas):
    with pytest.raises(InputError, match="rows in several parts"):
        in_parts(pd.concat([areas, areas.head(1).assign(side="north")]))


def test_a_varying_slope_is_not_taken_for_the_maps_level(areas):
    slope = "f(id2, x, model='besag', graph=GRAPH, initial=6, fixed=TRUE)"
    data = areas.assign(id2=areas.id)
    last = in_parts(data, f"{FORMULA} + {slope}")
    first = in_parts(data, FORMULA.replace("~", f"~ {slope} +"))
    pd.testing.assert_frame_equal(first.summary_random["id"], last.summary_random["id"], atol=1e-3)
    pd.testing.assert_frame_equal(first.summary_fixed, last.summary_fixed, atol=1e-3)
