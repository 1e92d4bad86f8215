"""Ratios, curves and residuals against closed forms and lifelines."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyinla_lite import Graph, InputError, inla, survival
from pyinla_lite.plots.survival import cox_snell_plot, frailty_map, survival_curves

QUANTILES = ["0.025quant", "0.5quant", "0.975quant"]
LEFT = "inla.surv(time, event, truncation=entry) ~ "


@pytest.fixture(scope="module")
def exponential(cohort):
    """With flat priors, each arm's rate is Gamma(events, time at risk)."""
    fit = inla(LEFT + "arm", cohort, "exponentialsurv", control_fixed={"prec": 0})
    totals = cohort.assign(exposure=cohort.time - cohort.entry).groupby("arm")[["event", "exposure"]].sum()
    return fit, totals


def test_hazard_ratio_is_a_scaled_f(exponential):
    fit, totals = exponential
    rates = totals.event / totals.exposure
    truth = stats.f(2 * totals.event["b"], 2 * totals.event["a"], scale=rates["b"] / rates["a"])
    found = survival.hazard_ratios(fit, 0.9).loc["armb"]
    np.testing.assert_allclose(found[:3], [truth.mean(), truth.std(), truth.median()], rtol=0.01)
    assert np.diff(truth.cdf([found.hpd_low, found.hpd_high]))[0] == pytest.approx(0.9, abs=0.003)
    assert truth.pdf(found.hpd_low) == pytest.approx(truth.pdf(found.hpd_high), rel=0.03)
    back = survival.hazard_ratios(fit, per={"armb": -2}).loc["armb"]
    assert back["median"] == pytest.approx(found["median"] ** -2)
    assert back.prob_above_1 == pytest.approx(1 - found.prob_above_1)


def test_both_weibull_variants_give_one_hazard_ratio(cohort):
    fits = [
        inla(
            LEFT + "x",
            cohort.assign(time=cohort.time**0.5, entry=cohort.entry**0.5),
            "weibullsurv",
            control_family={"variant": v},
        )
        for v in (0, 1)
    ]
    np.testing.assert_allclose(*map(survival.hazard_ratios, fits), rtol=0.02)


def test_curves_and_medians_follow_the_gamma_posterior(exponential):
    fit, totals = exponential
    rate = stats.gamma(totals.event["b"], scale=1 / totals.exposure["b"]).ppf([0.025, 0.5, 0.975])
    expected = {"survival": np.exp(-0.4 * rate[::-1]), "hazard": rate, "cumulative_hazard": 0.4 * rate}
    for kind, values in expected.items():
        np.testing.assert_allclose(
            survival.curve(fit, {"arm": "b"}, 0.4, kind)[QUANTILES].iloc[0], values, rtol=0.02
        )
    np.testing.assert_allclose(
        survival.median_time(fit, by="arm").loc["b"], np.log(2) / rate[::-1], rtol=0.02
    )


def test_weibull_bands_do_not_depend_on_the_unit_of_time(rossi):
    found = [
        survival.curve(
            inla(f"inla.surv(week * {unit}, arrest) ~ fin", rossi, "weibullsurv"),
            {"fin": 1},
            unit * np.array([5, 50]),
            "cumulative_hazard",
        )
        for unit in (1 / 52, 604800)
    ]
    np.testing.assert_allclose(*(table[QUANTILES] for table in found), rtol=0.02)


def test_a_group_is_the_mean_of_its_rows(cohort):
    fit = inla(LEFT + "x + arm", cohort, "loglogisticsurv")
    times, options = [0.3, 1.0], {"draws": 300}
    each = survival.curve(fit, cohort, times, **options)["mean"].unstack().groupby(cohort.arm).mean()
    np.testing.assert_allclose(
        survival.curve(fit, None, times, by="arm", **options)["mean"].unstack(), each, atol=2e-4
    )
    around = survival.curve(fit, None, [0.499, 0.501], "cumulative_hazard", **options)["mean"]
    hazard = survival.curve(fit, None, 0.5, "hazard", **options)["mean"]
    assert hazard.iloc[0] == pytest.approx(np.diff(around)[0] / 0.002, rel=1e-3)


def test_rank_likelihood_with_no_covariates_gives_nelson_aalen(cohort):
    fit = inla(LEFT + "1", cohort, "coxph", control_hazard={"model": "partial", "strata_name": "arm"})
    observed = survival.kaplan_meier(fit, "arm").loc["b"].iloc[10::10]
    found = survival.curve(fit, {"arm": "b"}, observed.index, "cumulative_hazard")
    np.testing.assert_allclose(found["mean"], observed.cumulative_hazard, rtol=0.02)


def test_smooth_baseline_curves_integrate_the_hazard(rossi):
    hazard = {"cutpoints": [0, 20, 52], "prior": "pc.prec"}
    fit = inla("inla.surv(week, arrest) ~ fin", rossi, "coxph", control_hazard=hazard)
    rates = survival.curve(fit, {"fin": 0}, [20, 21], "hazard")["mean"]
    total = survival.curve(fit, {"fin": 0}, [0, 30], "cumulative_hazard")["mean"]
    np.testing.assert_allclose(total, [0, rates @ [20, 10]])
    assert survival.curve(fit, times=52)["mean"].iloc[0] == pytest.approx(1 - rossi.arrest.mean(), abs=0.01)
    assert np.isinf(survival.median_time(fit, {"fin": 0})).all(axis=None)
    when = survival.median_time(fit, {"fin": 0}, share=0.1)["0.5quant"].iloc[0]
    assert survival.curve(fit, {"fin": 0}, when)["0.5quant"].iloc[0] == pytest.approx(0.9, abs=1e-4)
    with pytest.raises(InputError, match="end of follow-up at 52"):
        survival.curve(fit, times=60)


def test_kaplan_meier_with_late_entry_matches_lifelines(cohort, exponential):
    from lifelines import KaplanMeierFitter

    ours = survival.kaplan_meier(exponential[0]).loc["all", "survival"]
    theirs = KaplanMeierFitter().fit(cohort.time, cohort.event, entry=cohort.entry).predict(ours.index)
    np.testing.assert_allclose(ours, theirs)


def test_cox_snell_residuals_have_a_closed_form(cohort, exponential):
    fit, totals = exponential
    own, rest = cohort.time - cohort.entry, totals.loc[cohort.arm].set_axis(cohort.index)
    expected = (rest.event - cohort.event) * np.log1p(own / (rest.exposure - own))
    np.testing.assert_allclose(survival.cox_snell(fit).residual, expected, rtol=0.01)


@pytest.fixture(scope="module")
def mapped(cohort):
    formula = LEFT + "x + f(space, model='exponential', coords=cbind(east, north))"
    return inla(formula, cohort, "exponentialsurv")


def test_a_far_place_has_a_wider_band_than_no_frailty(mapped):
    far = pd.DataFrame({"x": [0.0], "east": 50, "north": 50})
    found = survival.curve(mapped, far, 1, "hazard")[QUANTILES]
    np.testing.assert_allclose(found, mapped.predict(far)[QUANTILES], rtol=0.08)
    assert np.ptp(found.to_numpy()) > np.ptp(
        survival.curve(mapped, {"x": 0}, 1, "hazard", exclude="space")[QUANTILES].to_numpy()
    )


def test_plots_show_the_tables(cohort, mapped):
    from matplotlib.figure import Figure

    ax = survival_curves(mapped, times=[0, 1], by=cohort.arm, ax=Figure().subplots())
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), survival.curve(mapped, None, [0, 1], by=cohort.arm).loc["a", "0.5quant"]
    )
    np.testing.assert_allclose(
        ax.lines[1].get_ydata(), survival.kaplan_meier(mapped, cohort.arm).loc["a", "survival"]
    )
    assert (
        len(frailty_map(mapped, show="probability", ax=Figure().subplots()).collections[0].get_offsets())
        == 16
    )
    x, y = cox_snell_plot(mapped, ax=Figure().subplots()).lines[1].get_data()
    assert np.abs(y - x)[x < 1].max() < 0.2
    table = survival.frailties(mapped)
    assert ((table["median"] > 1) == (table.prob_positive > 0.5)).all()


def test_what_does_not_apply_is_refused(cohort, carolina_fit):
    fit = inla(
        LEFT + "x + f(area, model='besag', graph=g)",
        cohort,
        "lognormalsurv",
        env={"g": Graph.lattice(4, 4)},
        control_inla={"int_strategy": "eb"},
    )
    for call, message in [
        (lambda: survival.hazard_ratios(fit), "time_ratios"),
        (lambda: survival.hazard_ratios(carolina_fit), "survival model"),
        (lambda: survival.curve(fit, by="arm"), "keeps only the columns"),
        (lambda: survival.curve(fit, times=-1), "at least 0"),
        (lambda: survival.frailties(fit, "aera"), "Did you mean 'area'"),
        (lambda: fit.aic, "partial"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
