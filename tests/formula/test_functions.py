"""Splines, matrices and dates in formulas."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from pyinla_lite import InlaError, InlaWarning, inla
from pyinla_lite.formula.syntax import parse
from pyinla_lite.model.scope import Scope

X = np.random.default_rng(0).uniform(1, 9, 40)
DATA = pd.DataFrame({"x": X, "y": np.sin(X), "day": pd.date_range("1970-01-03", periods=40)})


def value(text, data=DATA, memory=None):
    return Scope(data, {}, memory=memory).evaluate(parse(text))


@pytest.mark.parametrize("options", ["df=3", "df=6", "df=4, degree=1"])
def test_b_splines_against_formulaic(options):
    theirs = formulaic.model_matrix(f"0 + bs(x, {options})", DATA)
    np.testing.assert_allclose(value(f"bs(x, {options})"), theirs, atol=1e-12)


def test_natural_splines_span_the_natural_interpolant_and_go_on_straight():
    memory, curve = {}, CubicSpline(np.quantile(X, np.linspace(0, 1, 5)), [0, 2, -1, 3, 1], bc_type="natural")
    weights = np.linalg.lstsq(value("ns(x, df=4)", memory=memory), curve(X), rcond=None)[0]
    new = value("ns(x, df=4)", pd.DataFrame({"x": [4, X.max() + 2]}), memory) @ weights
    np.testing.assert_allclose(new, [curve(4), curve(X.max()) + 2 * curve(X.max(), 1)])


def test_a_spline_predicts_a_row_as_it_fitted_it():
    fit = inla("y ~ ns(x, 3)", DATA)
    np.testing.assert_allclose(fit.predict(DATA[:1]), fit.summary_fitted_values[:1], atol=1e-3)


def test_matrices_and_sorted_values():
    expected = np.kron(np.diag([1, 2]), np.eye(3))
    np.testing.assert_array_equal(value("kronecker(diag(c(1, 2)), Diagonal(3))").toarray(), expected)
    assert list(value("sort(unique(c(3, 1, 3)))")) == [1, 3]


def test_dates_and_durations_are_no_factor_and_count_in_days():
    data = DATA.assign(wait=DATA.day - DATA.day[0])
    assert list(value("as.numeric(day)")[:2]) == [2, 3] and value("as.numeric(wait)", data)[5] == 5
    with pytest.raises(InlaError, match="for days"):
        inla("y ~ wait", data)


def test_blank_and_padded_levels_get_a_warning():
    with pytest.warns(InlaWarning, match="'', 'a', 'a ', which are blank"):
        inla("y ~ k", DATA.assign(k=["", "a", "a ", "b"] * 10))


def test_a_series_in_another_order_is_never_taken_by_position():
    data = DATA.set_axis(np.arange(40) // 2)
    with pytest.raises(InlaError, match="another order"):
        inla("y ~ 1", data.sort_values("x"), offset=data.x)
