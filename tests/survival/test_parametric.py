"""Fits of the lifetime families, and what `inla.surv()` refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyinla_lite import InlaWarning, InputError, inla, survival

FLAT = {"control_family": {"hyper": {"theta": {"prior": "flat"}}}, "control_fixed": {"prec": 0}}


@pytest.mark.parametrize(
    ("family", "fitter"),
    [("weibullsurv", "WeibullAFT"), ("lognormalsurv", "LogNormalAFT"), ("loglogisticsurv", "LogLogisticAFT")],
)
def test_time_ratios_match_lifelines(rossi, family, fitter):
    import lifelines

    theirs = getattr(lifelines, f"{fitter}Fitter")().fit(rossi[["week", "arrest", "prio"]], "week", "arrest")
    coefficient, error = theirs.summary.xs("prio", level=1).iloc[0][["coef", "se(coef)"]]
    ours = survival.time_ratios(inla("inla.surv(week, arrest) ~ prio", rossi, family, **FLAT)).loc["prio"]
    assert np.log(ours["median"]) == pytest.approx(coefficient, abs=0.1 * error)
    assert ours["sd"] / ours["mean"] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("weibullsurv", {}),
        ("weibullsurv", {"control_family": {"variant": 1}}),
        ("exponentialsurv", {}),
        ("coxph", {"control_hazard": {"n_intervals": 13, "prior": "pc.prec"}}),
        ("coxph", {"control_hazard": {"model": "rw2", "prior": "pc.prec"}}),
        ("coxph", {"control_hazard": {"model": "partial"}}),
    ],
)
def test_the_unit_of_time_changes_no_hazard_ratio(rossi, family, options):
    fits = [
        inla(f"inla.surv(week * {unit}, arrest) ~ fin + prio", rossi, family, **options)
        for unit in (1 / 52, 604800)
    ]
    years, seconds = map(survival.hazard_ratios, fits)
    np.testing.assert_allclose(years, seconds, rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(*(fit.summary_hyperpar["0.5quant"] for fit in fits), rtol=1e-3)


def test_a_predictor_that_spans_hundreds():
    rng = np.random.default_rng(1)
    x = rng.normal(0, 10, 150)
    death, end = rng.exponential(size=150) / np.exp(5 * x), rng.uniform(0, 2, 150)
    data = {"t": np.minimum(death, end), "d": death < end, "x": x}
    for family in ("weibullsurv", "exponentialsurv"):
        fit = inla("inla.surv(t, d) ~ x", data, family)
        assert np.ptp(fit.summary_linear_predictor["mean"]) > 200
        assert abs(fit.summary_fixed.loc["x", "mean"] - 5) < 3 * fit.summary_fixed.loc["x", "sd"] < 2
        assert np.isfinite(fit.cpo.log_cpo).all()


def test_randomised_pit_is_uniform_under_every_kind_of_censoring():
    rng, n = np.random.default_rng(2), 1500
    x, entry, visit = rng.normal(size=n), rng.uniform(0, 0.3, n), rng.uniform(0.5, 1, n)
    death = (entry**1.5 + rng.exponential(size=n) / np.exp(x)) ** (1 / 1.5)
    watched = rng.random(n) < 0.3
    event = np.select([death > 1.6 * visit, watched, death < visit], [0, 1, 2], 3)
    time = np.choose(event, [1.6 * visit, death, visit, visit])
    data = {"t": time, "d": event, "t2": 1.6 * visit, "u": entry, "x": x}
    cpo = inla("inla.surv(t, d, t2, u) ~ x", data, "weibullsurv").cpo
    assert stats.kstest(cpo.pit_randomised(), "uniform").pvalue > 0.01
    assert stats.kstest(cpo.pit, "uniform").pvalue < 0.01
    np.testing.assert_allclose(cpo.pit[event == 0], 1 - cpo.cpo[event == 0], atol=1e-3)


def table(**changes):
    columns = {"t": [1.0, 2, 3, 4], "d": [1, 0, 1, 1], "t2": np.nan, "u": 0.0}
    return pd.DataFrame(columns | changes, index=list("abcd"))


@pytest.mark.parametrize("family", ["weibullsurv", "coxph"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": [1, -2, 3, 4]}, "row 'b': a time cannot be negative"),
        ({"t": [1, 2, 0, 4]}, "row 'c': an event cannot be at time 0"),
        ({"d": [1, 0, 3, 1], "t2": 2.5}, "row 'c': the interval ends"),
        ({"d": [1, 0, 3, 1]}, "row 'c': event codes 3 and 4 need time2"),
        ({"d": [1, 7, 1, 0.5]}, "rows 'b', 'd': the event code must be"),
        ({"d": [1, 0, None, 1]}, "event is missing or undefined in row 'c'"),
        ({"d": 0}, "rows 'a', 'b', 'c', 'd': there are no events"),
        ({"u": [0, 0, 0, 4]}, "row 'd': entry"),
    ],
)
def test_bad_rows_are_named(family, changes, message):
    with pytest.raises(InputError, match=message):
        inla("inla.surv(t, d, t2, u) ~ 1", table(**changes), family)


def test_codes_of_one_and_two_are_questioned():
    with pytest.warns(InlaWarning, match="status - 1"):
        inla("inla.surv(t, d) ~ 1", table(d=[1, 2, 1, 2]), "exponentialsurv")
    with pytest.raises(InputError, match="status - 1"):
        inla("inla.surv(t, d) ~ 1", table(d=[1, 2, 1, 2]), "coxph")
    with pytest.raises(InputError, match=r"row 'b'.*only events"):
        inla("inla.surv(t, d) ~ 1", table(d=[1, 2, 1, 0]), "coxph")


def test_an_unused_second_time_is_questioned():
    with pytest.warns(InlaWarning, match="truncation="):
        inla("inla.surv(t, d, t2) ~ 1", table(t2=0.5), "exponentialsurv")


def test_events_of_weight_zero_do_not_count():
    with pytest.raises(InputError, match="no events"):
        inla("inla.surv(t, d) ~ 1", table(), "coxph", weights=[0, 1, 0, 0])


@pytest.mark.parametrize("family", ["weibullsurv", "coxph"])
def test_rows_censored_at_entry_or_with_no_time_add_nothing(cohort, family):
    idle = cohort.iloc[:2].assign(time=[0.0, np.nan], event=[0, np.nan], entry=0.0)
    fits = [inla("inla.surv(time, event) ~ x", d, family) for d in (cohort, pd.concat([idle, cohort]))]
    np.testing.assert_allclose(*(fit.summary_fixed for fit in fits), rtol=1e-3)
    assert np.isnan(fits[1].cpo.cpo[:2]).all()
    means = fits[1].summary_linear_predictor["mean"].to_numpy()
    np.testing.assert_allclose(means[:2], means[2:4])
