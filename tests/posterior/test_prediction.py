"""Predictions are checked against refits in which the new rows have a missing response."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import Graph, InlaWarning, InputError, inla
from pyinla_lite.posterior import prediction
from validation.saved_fits import MODELS, fitted, tables

GRAPH = Graph.lattice(3, 4)
HELD = "initial=1.5, fixed=TRUE"


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"area": np.tile(np.arange(1, 13), 8), "t": np.repeat(np.arange(2001, 2009), 12)})
    n = len(data)
    data["x"], data["pop"] = rng.normal(size=n), rng.uniform(5, 20, n)
    data["sx"], data["sy"] = rng.random((2, n))
    data["firm"], data["t2"] = [f"firm {k}" for k in rng.integers(6, size=n)], data.t
    data["size"] = pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"])
    eta = 0.3 * data.x + 0.4 * np.sin(data.t) + 0.3 * np.cos(data.area) + 0.5 * np.sin(4 * data.sx)
    data["y"] = rng.poisson(data["pop"] * np.exp(eta))
    return data


@pytest.fixture(scope="module")
def future(panel):
    rows = panel.iloc[[3, 40, 77, 90]].drop(columns="y").set_axis(list("abcd"))
    times = [2010, 2009, 2010, 2004]
    return rows.assign(
        t=times, t2=times, x=[2.0, -1, 0, 1], firm=["new", "new", "other", "firm 1"], sx=rows.sx + 0.07
    )


def fit(formula, data, family="poisson", **options):
    options = {"E": "pop"} if family == "poisson" and not options else options
    return inla(formula, data, family, env={"g": GRAPH}, progress=False, **options)


def gap(found, expected):
    """The largest difference in the mean, sd and quantiles, in sds."""
    return (np.abs(found.to_numpy() - expected.to_numpy())[:, :5] / expected[["sd"]].to_numpy()).max()


def refitted(formula, data, new, family="poisson", **options):
    return fit(formula, pd.concat([data, new]), family, **options).summary_linear_predictor.iloc[len(data) :]


@pytest.mark.parametrize(
    "terms",
    [
        "x * size + I(x^2)",
        f"f(firm, {HELD})",
        f"f(firm, x, {HELD}) + f(area, model='besag', graph=g, {HELD})",
        f"f(t, model='rw1', {HELD})",
        f"f(t, model='rw2', {HELD})",
        f"f(t, model='ar1', hyper=list(prec=list({HELD}), rho=list({HELD})))",
        f"f(t, model='seasonal', season.length=3, {HELD})",
        f"f(t, model='rw1', replicate=size, {HELD}, constr=FALSE) - 1",
        f"f(area, model='besag', graph=g, {HELD}, group=t, control.group=list(model='ar1', {HELD}))",
        f"f(area, model='besag', graph=g, {HELD}, replicate=firm)",
        f"f(area, model='knorrheld', graph=g, time=t, type=3, {HELD})",
        f"f(t, model='ar1', hyper=list(prec=list({HELD}), rho=list({HELD}))) + f(t2, x, copy='t', initial=0.5)",
        f"f(s, model='exponential', coords=cbind(sx, sy), hyper=list(prec=list({HELD}), range=list({HELD})))",
    ],
)
def test_a_gaussian_model_with_known_hyperparameters_predicts_exactly(terms, panel, future):
    formula, noise = f"log(y + 1) ~ {terms}", {"hyper": {"prec": {"initial": 2, "fixed": True}}}
    found = fit(formula, panel, "gaussian", control_family=noise).predict(future)
    assert list(found.index) == list("abcd")
    assert gap(found, refitted(formula, panel, future, "gaussian", control_family=noise)) < 1e-4


@pytest.mark.parametrize(
    ("terms", "tolerance"),
    [
        ("x + f(area, model='bym2', graph=g)", 0.01),
        ("x + f(firm, prior='pc.prec') + f(t, model='rw1', prior='pc.prec')", 0.02),
        ("x + f(area, model='besag', graph=g, prior='pc.prec', deconfound='rhz')", 0.01),
        ("x + f(area, model='besag', graph=g, prior='pc.prec', deconfound='spock')", 0.01),
        ("x + f(s, model='rw2d', coords=cbind(sy, sx), bbox=c(0, 0, 1, 1.1), nrow=5, prior='pc.prec', "
         "deconfound='spatial+')", 0.01),
    ],
)  # fmt: skip
def test_counts_agree_with_a_refit(terms, tolerance, panel, future):
    found = fit(f"y ~ {terms}", panel).predict(future, scale="link")
    assert gap(found, refitted(f"y ~ {terms}", panel, future)) < tolerance


def test_a_scaled_walk_keeps_its_scale_however_far_it_is_taken(panel):
    scaled = fit(f"y ~ f(t, model='rw1', scale.model=TRUE, {HELD})", panel)
    steps = np.diff(np.eye(8), axis=0)
    step_variance = np.exp(-1.5) / np.exp(np.log(np.linalg.pinv(steps.T @ steps).diagonal()).mean())
    found = scaled.predict({"t": [2008, 2009, 2048]}, "link")
    assert (found.sd**2 - found.sd[0] ** 2).tolist() == pytest.approx([0, step_variance, 40 * step_variance])
    assert found["mean"].tolist() == pytest.approx([scaled.summary_linear_predictor["mean"].iloc[-1]] * 3)


@pytest.mark.parametrize("kind", [2, 4])
def test_an_interaction_walks_on_from_its_last_time(kind, panel):
    model = fit(
        f"y ~ f(area, model='knorrheld', graph=g, time=t, type={kind}, scale.model=FALSE, {HELD})", panel
    )
    last, later = (model.predict({"area": range(1, 13), "t": [t] * 12}, "link") for t in (2008, 2011))
    structure = np.diag(GRAPH.degrees) - GRAPH.adjacency.toarray() if kind == 4 else np.eye(12)
    assert later["mean"].tolist() == pytest.approx(last["mean"].tolist())
    assert np.allclose(later.sd**2 - last.sd**2, 3 * np.exp(-1.5) * np.linalg.pinv(structure).diagonal())


def test_a_smooth_is_interpolated_between_its_values(panel):
    formula = "y ~ f(v, model='rw2', scale.model=TRUE, prior='pc.prec')"
    data = panel.assign(v=panel.sx.round(1))
    new = pd.DataFrame({"v": [0.1 + 0.2, 0.35, 0.62], "pop": 1.0})
    found = fit(formula, data).predict(new, "link")
    assert gap(found, refitted(formula, data, new.round(5))) < 0.25


def test_the_fitted_rows_come_back_by_either_route(carolina, carolina_fit, monkeypatch):
    assert gap(carolina_fit.predict(carolina[0]), carolina_fit.summary_fitted_values) < 0.005
    by_solves = carolina_fit.predict(carolina[0].assign(nonwhite=0.2))
    monkeypatch.setattr(prediction, "_BATCH", 100)
    by_selected_inverse = carolina_fit.predict(carolina[0].assign(nonwhite=0.2))
    assert np.allclose(carolina_fit.predict(carolina[0], "link").sd, carolina_fit.summary_linear_predictor.sd)
    assert 0 < gap(by_selected_inverse, by_solves) < 0.05


def test_one_row_is_coded_as_the_fit_was(panel):
    model = fit(
        "y ~ poly(x, 2) + scale(sx) + relevel(size, 'mid') + factor(sy > 0.5, labels=c('s', 'n'))", panel
    )
    for row in (panel.iloc[[5]], panel.iloc[5], panel.iloc[5].to_dict()):
        assert gap(model.predict(row), model.summary_fitted_values.iloc[[5]]) < 0.005


def test_exposures_and_offsets(panel, future):
    by_e, by_term = fit("y ~ x", panel), fit("y ~ x + offset(log(pop))", panel, offset=0)
    by_array = fit("y ~ x", panel, offset=np.log(panel["pop"].to_numpy()))
    counts = by_term.predict(future)
    assert gap(by_e.predict(future, "count"), counts) < 1e-4
    assert gap(by_array.predict(future, offset=np.log(future["pop"])), counts) < 1e-4
    with pytest.raises(InputError, match="needs offset="):
        by_array.predict(panel)
    with pytest.raises(InputError, match="only to scale='count'"):
        by_e.predict(future, E="pop")
    with pytest.raises(InputError, match="needs a mean of E"):
        fit("y ~ x", panel, "zeroinflatedpoisson1", E="pop").predict(future, "count")


def test_an_excluded_term_needs_no_column(carolina_fit):
    found = carolina_fit.predict({"nonwhite": 0}, "link", exclude="id")
    assert gap(found, carolina_fit.summary_fixed.iloc[:1]) < 0.005


def test_levels_in_another_spelling_are_not_taken_for_new_ones(panel):
    model = fit(f"y ~ f(code, {HELD})", panel.assign(code=panel.area.map("{:03d}".format)))
    with pytest.warns(InlaWarning, match="leading zeros"):
        assert model.predict({"code": 7}).equals(model.predict({"code": "007"}))


def test_a_variable_outside_the_data_must_be_given_anew(panel):
    env = {"z": panel.x.to_numpy(), "centre": lambda v: v - v.mean(), "double": lambda v: 2 * v}
    model = inla("y ~ double(z)", panel, "poisson", env=env)
    assert gap(model.predict({"z": panel.x[:2]}), model.summary_fitted_values[:2]) < 0.005
    with pytest.raises(InputError, match="no column 'z'"):
        model.predict(panel)
    with pytest.raises(InputError, match="depends on the others"):
        inla("y ~ centre(x)", panel, "poisson", env=env).predict({"x": 5})


@pytest.mark.parametrize(
    ("terms", "row", "message"),
    [
        ("x", {"z": 1}, "no column 'x'"),
        ("x", {"x": np.nan}, "missing or undefined in row 0 of newdata"),
        ("x", {"x": "tall"}, "'tall'"),
        ("size", {"size": "huge"}, "has not seen: 'huge'"),
        (f"f(area, model='besag', graph=g, {HELD})", {"area": 13}, "not in the graph"),
        (f"f(t, model='rw1', cyclic=TRUE, {HELD})", {"t": 2009}, "change its prior"),
        (
            f"f(t, model='ar1', hyper=list(prec=list({HELD}), rho=list({HELD})))",
            {"t": 2008.5},
            "change its prior",
        ),
        (f"f(size, model='rw1', {HELD})", {"size": "tiny"}, "place in the order"),
        (f"f(t, model='rw2', replicate=firm, {HELD})", {"t": 2001, "firm": "new"}, "flat along"),
    ],
)
def test_what_cannot_be_predicted_is_refused(terms, row, message, panel):
    with pytest.raises(InputError, match=message):
        fit(f"y ~ {terms}", panel).predict(row)


@pytest.mark.filterwarnings("ignore:.*unevenly spaced")
def test_numbered_categories_go_on_only_step_by_step(panel):
    formula = f"y ~ f(t, model='rw1', {HELD})"
    model = fit(formula, panel.assign(t=pd.Categorical(panel.t)))
    assert gap(model.predict({"t": 2009}), fit(formula, panel).predict({"t": 2009})) < 1e-6
    with pytest.raises(InputError, match="place in the order"):
        model.predict({"t": 2012})


@pytest.mark.filterwarnings("ignore::pyinla_lite.InlaWarning")  # 36 rows are few for a baseline hazard
@pytest.mark.parametrize("name", ["coxph", "partial", "skew", "vecchia"])
def test_survival_models_and_point_fields_agree_with_a_refit(name):
    (data, new), (formula, family, options) = tables(), MODELS[name]
    both = pd.concat([data, new.assign(y=np.nan, time=np.nan)])
    refit = inla(formula, both, family, env={"g": Graph.lattice(3, 3)}, **options)
    assert gap(fitted(name).predict(new, "link"), refit.summary_linear_predictor[len(data) :]) < 0.1
