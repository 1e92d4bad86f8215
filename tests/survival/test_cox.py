"""Cox models against PHReg, hand-made Poisson rows, brute-force integrals and refits."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from pyinla_lite import Graph, InlaWarning, InputError, inla
from pyinla_lite.model import ranks

RANK = {"model": "partial"}
AT_MODE = {"control_inla": {"strategy": "gaussian"}, "control_fixed": {"prec": 0}}
CUTS = [0, 0.2, 0.5, 1.0, 2.5]
SMOOTH = {"cutpoints": CUTS, "prior": "pc.prec"}
LEFT = "inla.surv(time, event, truncation=entry) ~ "


def phreg(time, x, event, **options):
    from statsmodels.duration.hazard_regression import PHReg

    return PHReg(np.asarray(time), np.asarray(x, float), np.asarray(event), ties="breslow", **options).fit()


def log_partial(data, eta):
    """Breslow's log partial likelihood, for η in rows."""
    t = data.time.to_numpy()[data.event == 1, None]
    at_risk = (data.entry.to_numpy() < t) & (data.time.to_numpy() >= t)
    return eta @ data.event.to_numpy() - np.log(np.exp(eta) @ at_risk.T).sum(axis=-1)


def assert_same(fit, theirs, tolerance=1e-5):
    np.testing.assert_allclose(fit.summary_fixed["mode"], theirs.params, rtol=tolerance)
    np.testing.assert_allclose(fit.summary_fixed["sd"], theirs.bse, rtol=tolerance)


def test_partial_likelihood_with_ties_matches_phreg(rossi):
    fit = inla("inla.surv(week, arrest) ~ fin + age + prio", rossi, "coxph", control_hazard=RANK, **AT_MODE)
    theirs = phreg(rossi.week, rossi[["fin", "age", "prio"]], rossi.arrest)
    assert_same(fit, theirs)
    assert fit.aic.aic == pytest.approx(6 - 2 * theirs.llf)
    assert fit.dic.dic == pytest.approx(fit.aic.aic + 2 * rossi.arrest.sum(), abs=0.1)
    assert "AIC" in str(fit)


def test_strata_late_entry_offsets_and_weights_match_phreg(cohort):
    counts, hazard = 1 + np.arange(len(cohort)) % 3, RANK | {"strata.name": "arm"}
    formula = LEFT + "x + east + offset(north / 5)"
    fit = inla(formula, cohort, "coxph", weights=counts, control_hazard=hazard, **AT_MODE)
    d = cohort.loc[cohort.index.repeat(counts)]
    options = {"entry": d.entry.to_numpy(), "strata": d.arm.to_numpy(), "offset": d.north.to_numpy() / 5}
    theirs = phreg(d.time, d[["x", "east"]], d.event, **options)
    assert_same(fit, theirs)
    assert fit.aic.log_likelihood == pytest.approx(theirs.llf)


def test_matched_pairs_match_phreg(rossi):
    pairs = rossi.assign(pair=np.arange(len(rossi)) // 2)
    hazard = RANK | {"strata_name": "pair"}
    fit = inla("inla.surv(week, arrest) ~ age + prio", pairs, "coxph", control_hazard=hazard, **AT_MODE)
    assert_same(fit, phreg(pairs.week, pairs[["age", "prio"]], pairs.arrest, strata=pairs.pair.to_numpy()))


def test_shared_levels_keep_the_mode_and_nearly_the_curvature(monkeypatch):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(900, 2))
    data = pd.DataFrame(
        {"t": rng.exponential(np.exp(-x @ [1, 0.3])), "d": rng.random(900) < 0.8, "a": x[:, 0], "b": x[:, 1]}
    )
    monkeypatch.setattr(ranks, "MOST_PIECES", 40_000)
    fit = inla("inla.surv(t, d) ~ a + b", data, "coxph", control_hazard=RANK, **AT_MODE)
    theirs = phreg(data.t, x, data.d)
    assert "free hazard levels" in str(fit)
    np.testing.assert_allclose(fit.summary_fixed["mode"], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(fit.summary_fixed["sd"], theirs.bse, rtol=1e-4)
    assert fit.aic.log_likelihood == pytest.approx(theirs.llf)


def test_posterior_evidence_and_cpo_of_the_partial_likelihood_by_brute_force(cohort):
    fit, beta = inla(LEFT + "x", cohort, "coxph", control_hazard=RANK), np.linspace(-0.5, 2, 251)

    def log_joint(data):
        return log_partial(data, np.outer(beta, data.x)) - (beta**2 / 1000 + np.log(2000 * np.pi)) / 2

    mass, evidence = special.softmax(log_joint(cohort)), special.logsumexp(log_joint(cohort))
    mean, sd = fit.summary_fixed.loc["x", ["mean", "sd"]]
    assert mean == pytest.approx(mass @ beta, abs=0.003 * sd)
    assert sd == pytest.approx(np.sqrt(mass @ (beta - mean) ** 2), rel=0.01)
    assert fit.mlik == pytest.approx(evidence + np.log(0.01), abs=0.01)
    left_out = [evidence - special.logsumexp(log_joint(cohort.drop(i))) for i in cohort.index]
    assert np.median(np.abs(fit.cpo.log_cpo - left_out)) < 0.02


def test_aic_with_a_frailty_against_quadrature(cohort):
    fit = inla(LEFT + "x + f(arm, prior='pc.prec')", cohort, "coxph", control_hazard=RANK)
    gap = np.linspace(-1, 3, 201)  # only the difference between the two frailties counts

    def cost(p):
        eta, variance = p[0] * cohort.x.to_numpy() + np.outer(gap, cohort.arm == "b"), 2 * np.exp(-p[1])
        prior = -(gap**2 / variance + np.log(2 * np.pi * variance)) / 2
        return -special.logsumexp(log_partial(cohort, eta) + prior) - np.log(0.02)

    best = optimize.minimize(cost, [0.5, 1.0])
    assert fit.aic.aic == pytest.approx(2 * best.fun + 4, abs=0.02)
    np.testing.assert_allclose(fit.aic.estimates, [best.x[0], np.exp(best.x[1])], rtol=0.01)


def test_evidence_for_each_subjects_own_frailty_against_monte_carlo(cohort):
    few = cohort.iloc[:30].assign(own=range(30))
    fit = inla(LEFT + "f(own, initial=0, fixed=TRUE)", few, "coxph", control_hazard=RANK)
    logs = log_partial(few, np.random.default_rng(0).normal(size=(400_000, 30)))
    truth = special.logsumexp(logs) - np.log(len(logs))
    laplace = inla(fit.formula, few, "coxph", control_hazard=RANK, control_inla={"strategy": "gaussian"})
    assert abs(fit.mlik - truth) < min(0.5, abs(laplace.mlik - truth))


def test_cutting_a_constant_hazard_into_pieces_leaves_the_frailties_alone(cohort):
    formula, data = LEFT + "x + f(own, initial=-0.5, fixed=TRUE)", cohort.assign(own=range(len(cohort)))
    level = {"cutpoints": "quantile", "initial": 14, "fixed": True}
    whole = inla(formula, data, "exponentialsurv", control_inla={"strategy": "ep"})
    cut = inla(formula, data, "coxph", control_hazard=level, control_inla={"strategy": "ep"})
    np.testing.assert_allclose(
        *(fit.summary_random["own"][["mean", "sd"]] for fit in (whole, cut)), atol=1e-3
    )
    assert cut.mlik == pytest.approx(whole.mlik, abs=0.02)


def test_smooth_baseline_is_the_poisson_model_of_the_pieces(cohort):
    rows = pd.concat([cohort.assign(start=a, stop=b) for a, b in pairwise(CUTS)])
    rows["E"] = np.minimum(rows.time, rows.stop) - np.maximum(rows.entry, rows.start)
    rows = rows[rows.E > 0].assign(y=lambda r: r.event * (r.time <= r.stop))
    formula = "y ~ x + f(start, model='rw1', values=CUTS, scale.model=TRUE, prior='pc.prec')"
    theirs, ours = (
        inla(formula, rows, "poisson", E="E"),
        inla(LEFT + "x", cohort, "coxph", control_hazard=SMOOTH),
    )
    np.testing.assert_allclose(ours.summary_fixed, theirs.summary_fixed, atol=2e-3)
    np.testing.assert_allclose(
        ours.summary_random["baseline.hazard"], theirs.summary_random["start"], atol=2e-3
    )
    assert ours.mlik == pytest.approx(theirs.mlik - rows.y @ np.log(rows.E), abs=5e-3)
    eta = ours.summary_linear_predictor["mean"]
    np.testing.assert_allclose(eta, np.c_[np.ones(len(cohort)), cohort.x] @ ours.summary_fixed["mean"])


@pytest.mark.parametrize("hazard", [RANK, SMOOTH])
def test_splitting_follow_up_into_start_stop_rows_changes_nothing(cohort, hazard):
    middle = (cohort.entry + cohort.time) / 2
    split = pd.concat([cohort.assign(time=middle, event=0), cohort.assign(entry=middle)])
    fits = [inla(LEFT + "x + arm", data, "coxph", control_hazard=hazard) for data in (cohort, split)]
    np.testing.assert_allclose(*(fit.summary_fixed for fit in fits), atol=2e-3)
    assert fits[0].mlik == pytest.approx(fits[1].mlik, abs=5e-3)


def test_each_stratum_has_a_level_of_its_own(cohort):
    hazard = SMOOTH | {"strata_name": "arm"}
    free, coded = (inla(LEFT + terms, cohort, "coxph", control_hazard=hazard) for terms in ("x", "x + arm"))
    np.testing.assert_allclose(free.summary_fixed.loc["x"], coded.summary_fixed.loc["x"], atol=1e-3)
    levels = [
        fit.summary_random["baseline.hazard"]["mean"].to_numpy().reshape(2, -1).mean(axis=1)
        for fit in (free, coded)
    ]
    np.testing.assert_allclose(levels[1], 0, atol=1e-9)
    assert np.diff(levels[0])[0] == pytest.approx(coded.summary_fixed.loc["armb", "mean"], abs=1e-3)


@pytest.mark.parametrize("index", ["area", "own"])
def test_subjects_criteria_against_refits_and_draws(cohort, index):
    cohort = cohort.assign(own=range(len(cohort)))
    formula = LEFT + f"x + f({index}, initial=1, fixed=TRUE)"
    options = {
        "control_hazard": {"cutpoints": CUTS, "initial": 1, "fixed": True},
        "control_inla": {"strategy": "ep"},
    }
    fit = inla(formula, cohort, "coxph", **options)
    for i in [*range(6), cohort.time.idxmax()]:
        without = inla(formula, cohort, "coxph", weights=1.0 * (cohort.index != i), **options)
        assert fit.cpo.log_cpo[i] == pytest.approx(fit.mlik - without.mlik, abs=0.04)
    censored = cohort.event == 0
    np.testing.assert_allclose(fit.cpo.pit[censored], 1 - fit.cpo.cpo[censored], atol=1e-3)

    draws = fit.sample(8000, seed=0)
    eta, b = draws.linear_predictor.to_numpy(), draws.random["baseline.hazard"].to_numpy()[:, :-1]
    time, entry = cohort.time.to_numpy(), cohort.entry.to_numpy()
    exposure = np.maximum(np.minimum(time[:, None], CUTS[1:]) - np.maximum(entry[:, None], CUTS[:-1]), 0)
    terms = cohort.event.to_numpy() * (eta + b[:, np.searchsorted(CUTS, time) - 1]) - np.exp(eta) * (
        np.exp(b) @ exposure.T
    )
    assert fit.dic.mean_deviance == pytest.approx(-2 * terms.mean(axis=0).sum(), abs=1)
    assert fit.waic.waic == pytest.approx(
        -2 * (np.log(np.exp(terms).mean(axis=0)) - terms.var(axis=0)).sum(), abs=1.5
    )


@pytest.mark.parametrize("hazard", [RANK, {"cutpoints": CUTS, "initial": 3, "fixed": True}])
@pytest.mark.parametrize(
    "term",
    [
        "area, model='bym2', graph=g",
        "area, model='besag', graph=g, prior='pc.prec', deconfound='rhz'",
        "area, model='besag', graph=g, prior='pc.prec', deconfound='spock', coords=cbind(east, north)",
        "area, model='besag', graph=g, prior='pc.prec', deconfound='spatial+'",
        "east, model='rw2', prior='pc.prec'",
        "east, model='rw1', prior='pc.prec', replicate=area %% 3 + 3 * north + 1",
        "space, model='exponential', coords=cbind(east, north)",
    ],
)
def test_components_and_remedies_serve_as_frailties(cohort, term, hazard):
    fit = inla(
        LEFT + f"x + arm + f({term})", cohort, "coxph", control_hazard=hazard, env={"g": Graph.lattice(4, 4)}
    )
    assert fit.convergence.converged
    assert abs(fit.summary_fixed.loc["x", "mean"] - 0.7) < 2.5 * fit.summary_fixed.loc["x", "sd"] < 0.4
    assert len(fit.dic.local_dic) == len(fit.summary_linear_predictor) == len(cohort)
    assert 1.5 < fit.dic.p_eff < 25


@pytest.mark.parametrize("hazard", [RANK, SMOOTH])
def test_predict_gives_back_the_subjects(cohort, hazard):
    fit = inla(LEFT + "x + f(area, prior='pc.prec')", cohort, "coxph", control_hazard=hazard)
    found = fit.predict(cohort[["x", "area"]], scale="link")
    np.testing.assert_allclose(found[["mean", "sd"]], fit.summary_linear_predictor[["mean", "sd"]], atol=1e-8)


def test_coarse_default_intervals_are_questioned():
    rng = np.random.default_rng(4)
    x = rng.normal(size=300)
    data = {"t": rng.weibull(0.4, 300) * np.exp(-x / 0.4), "d": 1, "x": x}
    with pytest.warns(InlaWarning, match="coefficient of 'x'"):
        coarse = inla("inla.surv(t, d) ~ x", data, "coxph")
    theirs = phreg(data["t"], x[:, None], np.ones(300))
    assert abs(coarse.summary_fixed.loc["x", "mean"] - theirs.params[0]) > theirs.bse[0]
    fit = inla(
        "inla.surv(t, d) ~ 1", data, "coxph", control_hazard={"cutpoints": "quantile", "n_intervals": 5}
    )
    assert list(np.histogram(data["t"], fit.summary_random["baseline.hazard"].ID + 1e-12)[0]) == [60] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control_hazard": {"n_interval": 5}}, "Did you mean 'n_intervals'"),
        ({"control_hazard": RANK | {"n_intervals": 5}}, "does not use 'n_intervals'"),
        ({"control_hazard": {"cutpoints": [1, 0.5]}}, "rising"),
        ({"control_hazard": {"cutpoints": CUTS, "n_intervals": 3}}, "not both"),
        ({"control_hazard": {"strata_name": "event"}}, "No event occurs in the strata 0"),
        ({"control_hazard": RANK, "control_fixed": {"prec_intercept": 1}}, "no intercept"),
    ],
)
def test_bad_options(cohort, options, message):
    with pytest.raises(InputError, match=message):
        inla(LEFT + "x", cohort, "coxph", **options)


def test_a_covariate_that_the_strata_absorb_is_named(cohort):
    with pytest.warns(InlaWarning) as caught:
        inla(LEFT + "x + arm", cohort, "coxph", control_hazard=RANK | {"strata_name": "arm"})
    assert "'armb': it is constant within strata" in str(caught[0].message)


def test_criteria_warn_where_relative_risks_are_all_but_unknown():
    rng = np.random.default_rng(5)
    x = rng.normal(0, 50, 100)
    fit = inla("inla.surv(t) ~ x", {"t": rng.exponential(np.exp(-x)), "x": x}, "coxph", control_hazard=RANK)
    with pytest.warns(InlaWarning, match="fit.aic instead"):
        assert fit.dic.dic > 0
