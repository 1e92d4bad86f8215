"""Indirect standardisation, against sums done by hand and a Poisson regression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyinla_lite import InputError
from pyinla_lite.standardisation import expected_counts, standardised_ratios
from validation.cases import SHARED

# The rates are 4/400 among the young and 30/300 among the old.
DATA = pd.DataFrame(
    {"area": list("bbaa"), "age": ["young", "old"] * 2, "y": [1, 25, 3, 5], "n": [100, 200, 300, 100]},
    index=[7, 7, 3, 1],
)


def expected(data=DATA, **options):
    return expected_counts(data, "y", "n", **{"strata": "age", "by": "area", **options})


def test_expected_counts_by_hand():
    assert expected().to_dict("list") == {"area": ["b", "a"], "y": [26, 8], "n": [300, 400], "E": [21, 13]}
    assert np.allclose(expected(strata=()).E, np.array([300, 400]) * 34 / 700)
    assert np.allclose(expected(by=["area", "age"]).E, [1, 20, 3, 10])
    assert np.allclose(
        expected(DATA.astype({"area": "category", "age": "category", "y": "Int64"})).E, [21, 13]
    )


def test_a_standard_population_is_matched_by_stratum():
    standard = pd.DataFrame({"age": ["old", "unborn", "young"], "y": [50, 0, 2], "n": [100, 0, 100]})
    assert np.allclose(expected(reference=standard).E, [102, 56])
    with pytest.raises(InputError, match="'young'"):
        expected(reference=standard[:2])


def test_a_missing_count_is_not_a_zero():
    table = expected(DATA.assign(y=[1, 25, 3, np.nan]))
    assert np.allclose(table.E, [1 + 25, 3 + 12.5]) and table.y[0] == 26 and np.isnan(table.y[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": [100, -1, 3, 4]}, "'n' is negative"),
        ({"n": [100, 200, np.nan, 4]}, "'n' is missing in row 3"),
        ({"n": [100, 200, 0, 4]}, "cases in row 3"),
        ({"age": ["young", "old", None, "old"]}, "'age' is missing"),
        ({"y": [1, np.nan, 3, np.nan]}, "'old'.* no rate"),
        ({"y": list("wxyz")}, "y cannot be used"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(InputError, match=message):
        expected(DATA.assign(**change))


@pytest.mark.skipif(not (SHARED / "data").exists(), reason="needs the shared data")
def test_pennsylvania_against_a_regression_on_strata():
    import statsmodels.api as sm

    penn, strata = pd.read_csv(SHARED / "data/penn.csv"), ["race", "gender", "age"]
    table = expected_counts(penn, "cases", "population", strata=strata, by="county").set_index("county")
    penn = penn[penn.population > 0]
    design = pd.get_dummies(penn[strata].agg("/".join, axis=1), dtype=float)
    glm = sm.GLM(penn.cases, design, sm.families.Poisson(), exposure=penn.population).fit()
    assert np.allclose(table.E, glm.fittedvalues.groupby(penn.county).sum()[table.index], rtol=1e-6)
    assert table.E.sum() == pytest.approx(penn.cases.sum())


def test_the_interval_of_a_ratio_inverts_the_poisson_tails():
    observed, mean = pd.Series([0, 1, 26], list("abc")), pd.Series([21, 0.5, 2.0], list("cba"))
    table = standardised_ratios(observed, mean, 0.9)
    assert table.ratio.to_dict() == {"a": 0, "b": 2, "c": 26 / 21} and table.lower["a"] == 0
    assert np.allclose(stats.poisson.cdf(observed, table.upper * mean), 0.05)
    assert np.allclose(stats.poisson.sf(observed - 1, table.lower * mean)[1:], 0.05)
    assert standardised_ratios([0, np.nan], [0, 2]).isna().all(axis=None)
    with pytest.raises(InputError, match="0 are expected"):
        standardised_ratios([1], [0])


def test_series_for_different_areas_are_not_paired_by_position():
    with pytest.raises(InputError, match="no value for 'a'"):
        standardised_ratios(pd.Series({"a": 1, "b": 20}), pd.Series({"b": 10.0, "c": 1.0}))
