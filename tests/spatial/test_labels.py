"""Rows meet nodes by label, whatever their order and type."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import Graph, InlaWarning, InputError, inla
from pyinla_lite.spatial.labels import match_labels

CODES = pd.Index(["01001", "01002", "28079"])


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["10", "1", "2", "10"], ["1", "2", "10"]),
        ([10, 1, 2, 10], ["1", "2", "10"]),
        (["10", "1", "2", "10"], [1, 2, 10]),
        ([10.0, 1.0, 2.0, 10.0], [1, 2, 10]),
        (pd.Categorical(["c", "a", "b", "c"], list("cxba")), list("abc")),
        (pd.array([10, 1, 2, 10], "Int64"), [1, 2, 10]),
        (["Corun\u0303a", "L’Ametlla", "b", "Corun\u0303a"], ["L'Ametlla", "b", "Coruña"]),
    ],
)
def test_equal_labels_match_silently(values, labels):
    assert list(match_labels(values, pd.Index(labels), "area")) == [2, 0, 1, 2]


@pytest.mark.parametrize(
    "values", [[28079, 1001], [28079.0, 1001.0], ["28079", "1001"], ["28079 ", " 01001"]]
)
def test_lost_zeros_match_with_a_warning(values):
    with pytest.warns(InlaWarning, match="leading zeros"):
        assert list(match_labels(values, CODES, "code")) == [2, 0]


@pytest.mark.parametrize(
    ("values", "labels"), [([1], ["01", "001"]), ([1], ["1", "01"]), (["1", "01"], ["1", "2"])]
)
def test_ambiguous_zeros_are_refused(values, labels):
    with pytest.raises(InputError, match="leading zeros"):
        match_labels(values, pd.Index(labels), "code")


def test_positions_are_never_taken_for_labels():
    with pytest.raises(InputError, match="not in the graph"):
        match_labels([1, 2, 3], CODES, "code")
    with pytest.raises(InputError, match="missing"):
        match_labels(["01001", None], CODES, "code")


def test_misspelt_names_are_listed_with_counts_and_guesses():
    with pytest.raises(
        InputError, match=r"'Ash' \(2 rows; closest: 'Ashe'\), 'Sury' \(1 row; closest: 'Surry'\)"
    ):
        match_labels(["Ash", "Wake", "Sury", "Ash"], pd.Index(["Ashe", "Surry", "Wake"]), "county")


FIXED = "hyper=list(prec=list(initial=1, fixed=TRUE))"
NAMES = np.array([str(i) for i in range(1, 13)])
COUNTS = pd.DataFrame({"area": NAMES, "y": [3, 5, 9, 2, 0, 7, 12, 4, 6, 1, 8, 15]})


def effects(data, g, options=""):
    fit = inla(f"y ~ f(area, model='besag', graph=g, {options}{FIXED})", data, "poisson", env={"g": g})
    return fit, fit.summary_random["area"].set_index("ID").loc[NAMES]


def test_no_order_changes_a_posterior():
    matrix, order = Graph.lattice(3, 4).adjacency.toarray(), np.argsort(NAMES)
    plain = effects(COUNTS, Graph.from_matrix(matrix, NAMES))[1]
    other = Graph.from_matrix(matrix[np.ix_(order, order)], NAMES[order])
    assert np.allclose(effects(COUNTS.sample(frac=1, random_state=0), other)[1], plain, atol=1e-6)


def test_an_area_with_no_rows_is_one_with_no_response():
    g = Graph.from_matrix(Graph.lattice(3, 4).adjacency, NAMES)
    missing = effects(COUNTS.assign(y=COUNTS.y.where(COUNTS.index != 4)), g)[1]
    assert np.allclose(effects(COUNTS.drop(4), g)[1], missing, atol=1e-6)


def test_a_mainland_a_pair_and_a_lone_island():
    g = Graph.from_edges([*pairwise(NAMES[:9]), ("10", "11")], NAMES)
    fit, table = effects(COUNTS, g, "scale.model=TRUE, ")
    assert table["mean"][:9].sum() == pytest.approx(0, abs=1e-3)
    assert table["mean"][9:11].sum() == pytest.approx(0, abs=1e-3)
    assert table["mean"]["12"] > 0.3 and "component" in str(fit)
    with pytest.warns(InlaWarning, match=r"scale\.model"):
        effects(COUNTS, g)
    with pytest.warns(InlaWarning), pytest.raises(InputError, match=r"scale\.model"):
        effects(COUNTS[:11], g)
