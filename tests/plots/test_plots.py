"""What each plot draws, read back from its axes."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats
from shapely import box

from pyinla_lite import Graph, InputError, inla, plots

NAMES = ["<b>x</b>", "=1+1", r"$\notmath$"]
ROW = Graph.from_polygons(geopandas.GeoSeries([box(i, 0, i + 1, 1) for i in range(3)], NAMES))


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure(layout="constrained")).figure.add_subplot()


def colours(ax):
    """The drawn colour at the middle of each of the three areas."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1] / 255
    x, y = ax.transData.transform([(i + 0.5, 0.5) for i in range(3)]).astype(int).T
    return image[y, x]


@pytest.mark.parametrize(
    ("values", "ids"),
    [
        (pd.Series([3.0, 1, 2], [NAMES[2], *NAMES[:2]]), None),
        (dict(zip(NAMES[::-1], [3, 2, 1], strict=True)), None),
        ([3, 2, 1], NAMES[::-1]),
        (pd.DataFrame({"ID": NAMES * 2, "mean": [1, 2, 3, 9, 0, 9]}), None),
    ],
)
def test_a_map_colours_areas_by_label(ax, values, ids):
    assert plots.area_map(values, ROW, ids=ids, label=NAMES[2], ax=ax) is ax
    assert np.allclose(colours(ax), colormaps["viridis"]([0.0, 0.5, 1.0]), atol=0.01)


def test_a_ratio_is_centred_on_one_and_a_gap_is_grey(ax):
    plots.area_map({NAMES[0]: 0.5, NAMES[2]: 4}, ROW, centre=1, log=True, ax=ax)
    found = colours(ax)
    assert np.allclose(found[[0, 2]], colormaps["RdBu_r"]([0.25, 1.0]), atol=0.02)
    assert np.ptp(found[1, :3]) == 0 and found[1, 0] < 0.8


def test_a_graph_of_points_is_drawn_as_points(ax):
    plots.area_map({1: 2.0, 4: 2.0}, Graph.lattice(2, 2), ax=ax)
    assert len(ax.collections[0].get_offsets()) == 4


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 3], {}, "by label"),
        (pd.Series([1, 2, 3]), {}, "not in the graph"),
        ([1, 2], {"ids": NAMES[:1] * 2}, "several values"),
        ([1, 2], {"ids": NAMES}, "each of the 2"),
        ([0, 1, 2], {"ids": NAMES, "log": True}, "above 0"),
        ([np.nan] * 3, {"ids": NAMES}, "nothing to map"),
        (list("abc"), {"ids": NAMES}, "one number"),
    ],
)
def test_a_map_refuses_what_it_would_misplace(values, options, message):
    with pytest.raises(InputError, match=message):
        plots.area_map(values, ROW, **options)


def test_a_map_needs_places():
    with pytest.raises(InputError, match="from_polygons"):
        plots.area_map({1: 1}, Graph.from_edges([(1, 2)]))


@pytest.fixture(scope="module")
def counts():
    """Poisson counts with one wild row, one without a response and one dropped."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "E": rng.uniform(1, 3, 300)})
    data["y"] = rng.poisson(data.E * np.exp(0.3 * data.x)).astype(float)
    data.loc[7, "y"], data.loc[3, "y"], data.loc[1, "x"] = 20, np.nan, np.nan
    with pytest.warns(match="dropped"):
        return data, inla(
            "y ~ x", data, "poisson", E="E", na_action="omit", control_fixed={"mean": 1, "prec": 4}
        )


def test_randomised_pit_of_small_counts_is_flat(ax, counts):
    heights = [bar.get_height() for bar in plots.pit_histogram(counts[1], bins=5, ax=ax).containers[0]]
    assert sum(heights) == 298 and stats.chisquare(heights).pvalue > 0.01
    low, high = (segment[0, 1] for segment in ax.collections[0].get_segments())
    assert 0.95 <= np.diff(stats.binom.cdf([low - 1, high], 298, 0.2))[0] < 0.97


def test_cpo_plots_count_rows_and_name_the_outlier(ax, counts):
    data, fit = counts
    plots.cpo_by_row(fit, labels=[rf"$\row{i}$" for i in data.index], most=1, ax=ax).figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == [r"$\row7$"]
    assert sum(bar.get_height() for bar in plots.cpo_histogram(fit, ax=ax).containers[0]) == 298


def test_fitted_counts_include_the_exposure(ax, counts):
    data, fit = counts
    rows = data.dropna()
    observed, fitted = plots.fitted_against_observed(fit, ax=ax).lines[1].get_data()
    intercept, slope = fit.summary_fixed["mean"]
    assert np.array_equal(observed, rows.y)
    assert np.allclose(fitted, rows.E * np.exp(intercept + slope * rows.x), rtol=0.01)


def test_the_prior_of_a_coefficient(ax, counts):
    (x, density), (_, prior) = (line.get_data() for line in plots.marginal(counts[1], "x", ax=ax).lines)
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.005)
    assert np.allclose(prior, stats.norm.pdf(x, 1, 0.5), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "sd"),
    [("Precision for id", lambda tau: tau**-0.5), ("Log precision for id", lambda t: np.exp(-t / 2))],
)
def test_the_prior_of_a_precision_on_both_scales(ax, carolina_fit, name, sd):
    x, prior = plots.marginal(carolina_fit, name, ax=ax).lines[1].get_data()
    assert np.trapezoid(prior, x) == pytest.approx(0.01 ** sd(x[-1]) - 0.01 ** sd(x[0]), rel=0.01)


def test_an_unknown_parameter_gets_a_guess(carolina_fit):
    with pytest.raises(InputError, match="Did you mean 'nonwhite'"):
        plots.marginal(carolina_fit, "nonwite")
