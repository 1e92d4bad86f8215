"""What users really bring to `inla()`, and what they must get."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from pyinla_lite import Graph, InlaError, InlaWarning, inla

FIELD = "f(id, model='besag', graph=g, scale.model=TRUE, prior='pc.prec')"


@pytest.fixture
def counties(carolina):
    return pd.DataFrame(carolina[0][["id", "NAME", "SID74", "BIR74", "E", "nonwhite"]])


@pytest.fixture
def fit(carolina):
    def run(data, terms=f"nonwhite + {FIELD}", family="poisson", **arguments):
        arguments = {"E": "E", "env": {"g": carolina[1]}, "progress": False, **arguments}
        return inla(f"SID74 ~ {terms}", data, family, **arguments)

    return run


def assert_same(a, b, atol=1e-6):
    np.testing.assert_allclose(a.summary_fixed, b.summary_fixed, atol=atol)


def test_the_order_of_rows_and_nodes_changes_nothing(counties, carolina, carolina_fit, fit):
    shuffled = carolina[0].assign(id=lambda d: d.id.astype(str)).sample(frac=1, random_state=1)
    data = counties.assign(id=counties.id.astype(str)).sample(frac=1, random_state=2)
    other = fit(data, env={"g": Graph.from_polygons(shuffled, id="id")})
    field = other.summary_random["id"].astype({"ID": int}).sort_values("ID")
    np.testing.assert_allclose(field, carolina_fit.summary_random["id"], atol=1e-6)
    np.testing.assert_allclose(
        other.summary_fitted_values.sort_index(), carolina_fit.summary_fitted_values, atol=1e-6
    )


def test_an_area_with_no_rows_no_response_or_no_exposure_is_one_fit(counties, fit):
    gone = counties.id == 7
    dropped, missing = fit(counties[~gone]), fit(counties.assign(SID74=counties.SID74.mask(gone)))
    unexposed = fit(counties.assign(SID74=counties.SID74.mask(gone, 0), E=counties.E.mask(gone, 0)))
    for other in (missing, unexposed):
        np.testing.assert_allclose(other.summary_random["id"], dropped.summary_random["id"], atol=1e-6)
        np.testing.assert_allclose([other.dic.dic, other.waic.waic], [dropped.dic.dic, dropped.waic.waic])
        assert np.isnan(other.cpo.cpo[6]) and np.isnan(other.cpo.pit[6])
    assert missing.summary_fitted_values["0.5quant"][6] == pytest.approx(
        np.exp(missing.summary_linear_predictor["0.5quant"][6])
    )


def test_an_offset_is_an_exposure_and_both_get_a_warning(counties, carolina_fit, fit):
    assert_same(fit(counties, f"nonwhite + offset(log(E)) + {FIELD}", E=None), carolina_fit)
    assert_same(fit(counties, E=None, offset=np.log(counties.E)[::-1]), carolina_fit)
    with pytest.warns(InlaWarning, match="Both E= and an offset"):
        fit(counties, "offset(log(E))")


def test_a_weight_of_two_is_a_repeated_row(counties, fit):
    assert_same(
        fit(counties, "nonwhite", weights=np.full(100, 2.0)), fit(pd.concat([counties] * 2), "nonwhite"), 1e-4
    )


@pytest.mark.parametrize("column", ["nonwhite", "E", "id"])
def test_a_missing_value_is_an_error_unless_its_row_is_dropped(counties, fit, column):
    holed = counties.assign(**{column: counties[column].mask(counties.index.isin([3, 8]))})
    with pytest.raises(InlaError, match=f"{column}.* missing .* rows 3, 8"):
        fit(holed)
    with pytest.warns(InlaWarning, match="2 of 100 rows were dropped"):
        dropped = fit(holed, na_action="omit")
    assert_same(dropped, fit(counties.drop([3, 8])))
    assert dropped.summary_fitted_values.index.equals(counties.index.drop([3, 8]))


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        ({"SID74": -1}, {}, "row 4: a count cannot be negative"),
        ({"SID74": 1.5}, {}, "whole number"),
        ({"SID74": 2, "E": 0}, {}, "E is 0"),
        ({"E": -1}, {}, "E cannot be negative"),
        ({"nonwhite": np.inf}, {}, "'nonwhite' is infinite in row 4"),
        ({"id": 101}, {}, r"101.0 \(1 row\)"),
        ({"SID74": 1e6}, {"family": "binomial", "E": None, "Ntrials": "BIR74"}, "above Ntrials"),
        ({}, {"family": "poison"}, "Did you mean 'poisson'"),
        ({}, {"family": "binomial"}, "does not use E="),
        ({}, {"E": "EE"}, "Unknown column 'EE'"),
        ({}, {"E": np.ones(99)}, "99 values"),
        ({}, {"control_fixd": {}}, "Did you mean 'control_fixed'"),
        ({}, {"control_fixed": {"prec_intercep": 1}}, "Did you mean 'prec_intercept'"),
        ({}, {"control_inla": {"strategy": "gausian"}}, "Did you mean 'gaussian'"),
        ({}, {"control_family": {"link": "logit"}}, "link"),
        ({}, {"terms": "f(I(0 * id))"}, "one level"),
        (
            {},
            {"terms": "f(id, model='rw1', constr=FALSE) + f(I(id %% 5), model='rw1', constr=FALSE)"},
            "improper",
        ),
    ],
)
def test_bad_input_names_its_cause(counties, fit, change, arguments, cause):
    data = counties.astype(dict.fromkeys(change, float))
    for column, value in change.items():
        data.loc[4, column] = value
    with pytest.raises(InlaError, match=cause) as caught:
        fit(data, **arguments)
    assert isinstance(caught.value, ValueError)


def test_categories_nullable_types_and_a_repeated_index(counties, fit):
    band = pd.qcut(counties.nonwhite, 3, labels=["low", "mid", "high"])
    data = counties.assign(band=band, big=(counties.BIR74 > 2000).astype("boolean")).convert_dtypes()
    result = fit(data.set_axis(np.arange(100) // 2), "band + big")
    assert list(result.summary_fixed.index) == ["(Intercept)", "bandmid", "bandhigh", "bigTRUE"]
    x = np.column_stack([np.ones(100), band == "mid", band == "high", counties.BIR74 > 2000])
    glm = sm.GLM(counties.SID74, x, sm.families.Poisson(), exposure=counties.E).fit()
    np.testing.assert_allclose(result.summary_linear_predictor["mode"], x @ glm.params, atol=0.01)
    assert list(result.summary_fitted_values.index[:4]) == [0, 0, 1, 1]


def test_a_covariate_s_unit_and_origin_do_not_matter(counties, fit):
    flat = {"control_fixed": {"prec": 0}}
    plain = fit(counties, **flat).summary_fixed.loc["nonwhite"]
    huge = fit(counties.assign(nonwhite=counties.nonwhite * 1e6), **flat).summary_fixed.loc["nonwhite"]
    shifted = fit(counties.assign(nonwhite=counties.nonwhite + 2020), **flat).summary_fixed.loc["nonwhite"]
    np.testing.assert_allclose([huge * 1e6, shifted], [plain, plain], rtol=1e-3)


def test_calendar_years_and_their_square_converge(counties, fit):
    data, flat = counties.assign(year=2000 + counties.id % 20), {"control_fixed": {"prec": 0}}
    raw, centred = (fit(data, f"{t} + I({t}^2) + {FIELD}", **flat) for t in ("year", "I(year - 2010)"))
    np.testing.assert_allclose(raw.summary_fitted_values, centred.summary_fitted_values, rtol=2e-3)
    assert raw.mlik == pytest.approx(centred.mlik, abs=1e-3)  # the change of coefficients has determinant 1


@pytest.mark.parametrize("scale", [1, 1e6])
@pytest.mark.parametrize("column", ["constant", "twin", "separating"])
def test_a_column_that_the_data_cannot_identify_is_named(counties, fit, column, scale):
    data = counties.assign(
        nonwhite=counties.nonwhite * scale, constant=3.0 * scale, twin=counties.nonwhite * scale
    )
    with pytest.warns(InlaWarning, match=f"cannot identify .*'{column}'"):
        result = fit(data.assign(separating=1.0 * (data.SID74 == 0)), f"nonwhite + {column} + {FIELD}")
    assert result.convergence.converged
    assert np.isfinite(result.summary_fixed).all(axis=None)


def test_an_intercept_beside_an_unconstrained_field_is_repaired(counties, carolina_fit, fit):
    with pytest.warns(InlaWarning, match="cannot (tell apart|identify).*Intercept"):
        result = fit(counties, f"nonwhite + {FIELD[:-1]}, constr=FALSE)")
    assert "the level or trend of f(id) and '(Intercept)'" in result.convergence.repairs[0]
    for table in ("summary_fitted_values", "internal_summary_hyperpar"):
        np.testing.assert_allclose(getattr(result, table), getattr(carolina_fit, table), atol=2e-3)
    np.testing.assert_allclose(result.summary_fixed[1:], carolina_fit.summary_fixed[1:], atol=1e-3)


def test_twin_columns_with_flat_priors_are_repaired(counties, fit):
    with pytest.warns(InlaWarning, match="cannot (tell apart|identify).*'twin'"):
        twins = fit(counties.assign(twin=counties.nonwhite), "nonwhite + twin", control_fixed={"prec": 0})
    single = fit(counties, "nonwhite", control_fixed={"prec": 0.0005})
    np.testing.assert_allclose(twins.summary_fitted_values, single.summary_fitted_values, atol=1e-4)


def test_codes_that_lost_their_zeros_give_the_same_fit(counties, carolina, carolina_fit, fit):
    g = Graph.from_matrix(carolina[1].adjacency, [f"{label:05d}" for label in carolina[1].labels])
    with pytest.warns(InlaWarning, match="leading zeros"):
        result = fit(counties.astype({"id": float})[::-1], env={"g": g})
    np.testing.assert_allclose(
        result.summary_fitted_values[::-1], carolina_fit.summary_fitted_values, atol=1e-6
    )


def test_the_summary_says_that_islands_are_constrained_apart():
    g = Graph.from_edges([("a", "b"), ("b", "c"), ("d", "e")], list("abcdef"))
    result = inla(f"y ~ {FIELD}", {"id": list("abcdef"), "y": [3, 9, 5, 2, 8, 20]}, "poisson", env={"g": g})
    text, field = " ".join(str(result).split()), result.summary_random["id"]["mean"]
    assert "3 components" in text and "Lone areas ('f')" in text
    np.testing.assert_allclose([field[:3].sum(), field[3:5].sum()], 0, atol=1e-8)
    assert field[5] > 0.3


def test_an_unreliable_waic_says_what_to_use_instead():
    data = {"id": np.arange(80), "y": np.random.default_rng(0).poisson(np.geomspace(30, 3000, 80))}
    result = inla("y ~ f(id)", data, "poisson")
    with pytest.warns(InlaWarning, match="WAIC is unreliable.*fit.cpo instead"):
        assert np.isfinite(result.waic.waic)


def test_negative_effective_parameters_say_what_to_use_instead():
    """The noise and the effects can swap roles, so the mean η does not go with either mode of θ."""
    result = inla("y ~ f(id)", {"id": np.arange(20), "y": np.sin(np.arange(20.0))})
    with pytest.warns(InlaWarning, match="is negative.*fit.cpo instead"):
        assert result.dic.p_eff < 0


def test_a_response_on_a_large_scale(counties):
    data = counties.assign(y=5e7 + 1e6 * counties.nonwhite + np.random.default_rng(0).normal(0, 1e5, 100))
    ols = sm.OLS(data.y, sm.add_constant(data.nonwhite)).fit()
    result = inla("y ~ nonwhite", data, control_fixed={"prec": 0})
    np.testing.assert_allclose(result.summary_fixed[["mean", "sd"]].T, [ols.params, ols.bse], rtol=2e-3)


def test_a_prior_that_overrules_the_data_is_named(counties):
    data = counties.assign(y=1e4 * counties.nonwhite + np.random.default_rng(0).normal(0, 1e3, 100))
    with pytest.warns(InlaWarning, match="'nonwhite' apart from the default prior"):
        inla("y ~ nonwhite", data)


@pytest.mark.parametrize("family", ["poisson", "nbinomial", "gammacount"])
def test_all_counts_zero_gives_a_finite_answer_and_records_the_repair(counties, fit, family):
    with pytest.warns(InlaWarning):
        result = fit(counties.head(20).assign(SID74=0), FIELD, family)
    assert np.isfinite(result.summary_fixed).all(axis=None)
    assert result.summary_fixed["0.5quant"].iloc[0] < -5
    assert "(Intercept)" in result.convergence.repairs[0]


def test_a_negative_binomial_on_poisson_data(counties, fit):
    data = counties.assign(SID74=np.random.default_rng(0).poisson(counties.E * 50))
    result = fit(data, "1", "nbinomial")
    assert result.convergence.converged and result.summary_hyperpar["0.025quant"].iloc[0] > 100
    assert result.summary_fixed["mean"].iloc[0] == pytest.approx(np.log(50), abs=0.03)


def test_gamma_counts_in_the_thousands_with_no_exposure(counties, fit):
    data = counties.assign(SID74=np.random.default_rng(0).poisson(5000 * np.exp(counties.nonwhite)))
    result = fit(data, "nonwhite", "gammacount", E=None)
    np.testing.assert_allclose(result.summary_fixed["mean"], [np.log(5000), 1], atol=0.02)


@pytest.mark.parametrize("initial", [-25, 25, 700])
def test_a_poor_start_reaches_the_same_answer(counties, carolina_fit, fit, initial):
    assert_same(fit(counties, f"nonwhite + {FIELD[:-1]}, initial={initial})"), carolina_fit, 5e-3)


def test_repeats_and_threads_give_identical_numbers():
    rng, g = np.random.default_rng(0), Graph.lattice(60, 60)
    data = pd.DataFrame({"id": np.tile(g.labels, 12), "x": rng.normal(size=12 * g.n)})
    data["y"] = rng.poisson(np.exp(0.3 * data.x + np.sin(data.id / 200)))
    fits = [inla(f"y ~ x + {FIELD}", data, "poisson", num_threads=k, progress=False) for k in (1, 2, 2)]
    for other in fits[1:]:
        pd.testing.assert_frame_equal(
            other.summary_fitted_values, fits[0].summary_fitted_values, check_exact=True
        )
        assert (other.mlik, other.waic.waic) == (fits[0].mlik, fits[0].waic.waic)


def test_editing_the_table_afterwards_changes_no_result(counties, carolina_fit, fit):
    result = fit(counties)
    counties.loc[:, ["SID74", "E", "nonwhite"]] = 1.0
    assert result.waic.waic == pytest.approx(carolina_fit.waic.waic)


def test_the_summary_has_a_plain_row_for_each_coefficient_and_a_fit_prints_nothing(counties, fit, capsys):
    result = fit(counties, "nonwhite")
    assert capsys.readouterr() == ("", "")
    row = next(line for line in str(result).splitlines() if line.startswith("nonwhite"))
    np.testing.assert_allclose(
        np.array(row.split()[1:], float), result.summary_fixed.loc["nonwhite"], atol=1e-3
    )
    assert result.summary_hyperpar.empty and list(result.summary_hyperpar) == list(result.summary_fixed)


def test_a_long_fit_shows_progress(counties, fit, capsys, monkeypatch):
    monkeypatch.setattr("pyinla_lite.inference.record._QUIET_SECONDS", 0.0)
    fit(counties, progress=True)
    assert "points" in capsys.readouterr().err


def test_a_default_prior_too_small_for_the_response_is_named(counties, fit):
    with pytest.warns(InlaWarning, match="may be shrunk away"):
        fit(counties, "f(id, model='bym2', graph=g)", "gaussian", E=None)


def test_a_series_of_other_rows_is_not_taken_in_order_silently(counties, fit):
    with pytest.warns(InlaWarning, match="lacks the data's rows 0"):
        fit(counties[:-1], "nonwhite", E=counties.E[1:])
