"""The remedies with other families and fields, and with prediction."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import Graph, InlaWarning, inla
from pyinla_lite.confounding import diagnose

GRAPH = Graph.lattice(6, 7)
HELD = "initial=2, fixed=TRUE"
ICAR = f"id, model='besag', graph=g, {HELD}"
PLATE = f"s, model='rw2d', coords=cbind(east, north), ncol=5, {HELD}"


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.tile(GRAPH.labels, 4), "year": np.repeat([1, 2, 3, 4], 42)})
    data[["east", "north"]] = GRAPH.centroids[data.id - 1]
    data["a"], data["k"] = data.east / 3 + rng.normal(size=168), rng.choice(["u", "v"], 168)
    rate = np.exp(0.4 * data.a - data.east / 5)
    data["time"], data["event"] = rng.exponential(1 / rate), 1 * (rng.random(168) < 0.8)
    return data.assign(y=rng.poisson(3 * rate))


def fit(term, data):
    return inla(f"y ~ a + k + f({term})", data, "poisson", env={"g": GRAPH}, num_threads=1)


def field_by_row(result):
    term = result._model.terms[0]
    return result.summary_random[term.name]["mean"].to_numpy()[term.nodes]


@pytest.mark.parametrize(
    ("family", "hazard"), [("weibullsurv", None), ("coxph", None), ("coxph", {"model": "partial"})]
)
def test_survival(people, family, hazard):
    options = {"family": family, "control_hazard": hazard, "env": {"g": GRAPH}, "num_threads": 1}
    fits = diagnose(f"inla.surv(time, event) ~ a + f({ICAR})", people, **options).fits
    slope = {method: result.summary_fixed["mean"]["a"] for method, result in fits.items()}
    assert np.polyfit(people.a, field_by_row(fits["rhz"]), 1)[0] == pytest.approx(0, abs=1e-4)
    swallowed = np.polyfit(people.a, field_by_row(fits["field"]), 1)[0]
    assert swallowed < -0.02
    assert slope["projection"] == pytest.approx(slope["field"] + swallowed, abs=1e-4)
    residual = people.a - fits["spatial+"].first_stage["a"].summary_linear_predictor["mean"]
    by_hand = inla(f"inla.surv(time, event) ~ a + f({ICAR})", people.assign(a=residual), **options)
    assert slope["spatial+"] == pytest.approx(by_hand.summary_fixed["mean"]["a"])
    options["env"] = {"g": fits["spock"]._model.terms[0].graph}
    by_hand = inla(f"inla.surv(time, event) ~ a + f({ICAR})", people, **options)
    assert slope["spock"] == pytest.approx(by_hand.summary_fixed["mean"]["a"])


@pytest.mark.parametrize(
    "term",
    [
        PLATE,
        f"s, model='exponential', coords=cbind(east, north), {HELD}",
        f"id, model='car', graph=g, {HELD}",
        f"{ICAR}, group=year, control.group=list(model='ar1')",
        f"id, model='knorrheld', graph=g, time=year, type=4, {HELD}",
    ],
)
def test_other_fields(people, term):
    field = field_by_row(fit(f"{term}, deconfound='rhz'", people))
    x = np.c_[people.a, people.k == "v"]
    np.testing.assert_allclose(np.corrcoef(field, x.T)[0, 1:], 0, atol=1e-3)
    stage = fit(f"{term}, deconfound='spatial+', covariates='a'", people).first_stage["a"]
    assert np.corrcoef(stage.summary_linear_predictor["mean"], people.east)[0, 1] > 0.8


@pytest.mark.parametrize(
    "term",
    [
        f"{ICAR}, deconfound='rhz'",
        f"{ICAR}, deconfound='spock', coords=cbind(east, north)",
        f"{ICAR}, deconfound='spatial+'",
        f"{PLATE}, deconfound='spatial+'",
        f"id, model='rw2d', graph=g, ncol=5, {HELD}, deconfound='spatial+'",
    ],
)
def test_prediction_equals_a_fit_with_those_responses_missing(people, term):
    old, new = people[:150], people[150:].drop(columns="y")
    expected = fit(term, pd.concat([old, new])).summary_linear_predictor[150:]
    pd.testing.assert_frame_equal(fit(term, old).predict(new, scale="link"), expected, atol=2e-3)


def test_prediction_does_not_move_the_lattice(people):
    result, corner = fit(PLATE, people), people[41:42]
    with pytest.warns(InlaWarning, match="outside the rw2d lattice"):
        beyond = result.predict(corner.assign(east=20.0))
    pd.testing.assert_frame_equal(beyond, result.predict(corner))
