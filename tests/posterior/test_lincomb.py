"""Linear combinations."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InputError, api, inla


def test_combinations_with_known_answers(carolina):
    counties, g = carolina
    data = counties.assign(y=counties.SID74.mask(counties.id == 8))
    wanted = {
        "slope": {"nonwhite": 1},
        "node": {"id": {5: 1}},
        "seen": {"Predictor": {4: 1}},
        "unseen": {"Predictor": np.where(data.id == 8, 1, np.nan)},
        "by hand": {"(Intercept)": 1, "nonwhite": data.nonwhite[4], "id": np.eye(100)[4]},
        "held": {"id": np.ones(100)},
    }
    formula = "y ~ nonwhite + offset(log(E)) + f(id, model='besag', graph=g, prior='pc.prec')"
    fit = inla(formula, data, "poisson", lincomb=wanted, env={"g": g})
    wanted.clear()
    found, rows = fit.summary_lincomb_derived, fit.summary_linear_predictor
    known = [fit.summary_fixed.iloc[1], fit.summary_random["id"].iloc[4, 1:], rows.iloc[4], rows.iloc[7]]
    np.testing.assert_allclose(found[:4], np.array(known, float), atol=3e-3)
    np.testing.assert_allclose(
        found.loc["by hand"] + np.log(data.E[4]) * (found.columns != "sd"), found.loc["seen"], atol=1e-6
    )
    np.testing.assert_allclose(found.loc["held"], 0, atol=1e-9)
    assert fit.marginals_lincomb_derived["slope"].std() == pytest.approx(found.sd["slope"], rel=1e-3)


def test_a_contrast_is_the_coefficient_of_the_recoded_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"k": list("abc" * 8), "y": rng.negative_binomial(3, 0.5, 24)})
    options = {"family": "nbinomial", "control_fixed": {"prec": 0}}
    recoded = inla("y ~ k", data.assign(k=pd.Categorical(data.k, list("bac"))), **options).summary_fixed
    for lincomb in ({"kc": 1, "kb": -1}, [{"kc": 1, "kb": -1}], pd.DataFrame({"kc": [1], "kb": [-1]})):
        found = inla("y ~ k", data, lincomb=lincomb, **options).summary_lincomb_derived
        np.testing.assert_allclose(found.loc["lc1"], recoded.loc["kc"], atol=2e-3)


def test_a_bym2_label_means_the_total_effect(carolina):
    counties, g = carolina
    options = {"E": "E", "env": {"g": g}, "control_inla": {"int_strategy": "eb"}}
    fit = inla(
        "SID74 ~ f(id, model='bym2', graph=g)", counties, "poisson", lincomb={"a": {"id": {5: 1}}}, **options
    )
    np.testing.assert_allclose(
        fit.summary_lincomb_derived.iloc[0, :2],
        fit.summary_random["id"].iloc[4][["mean", "sd"]].astype(float),
    )


@pytest.mark.parametrize(
    ("lincomb", "message"),
    [
        ({"a": {"xx": 1}}, "'a' cannot be used. Unknown coefficient or term 'xx'. Did you mean 'x'"),
        ({"a": {"x": "one"}}, "finite number"),
        ({"a": {"x": 0}}, "weights are 0"),
        ({"a": {"k": [1, 2]}}, "list of 3 finite numbers"),
        ({"a": {"k": {"d": 1}}}, "Unknown label of f"),
        ("x", "dict of dicts"),
    ],
)
def test_mistakes_are_found_before_the_fit(monkeypatch, lincomb, message):
    monkeypatch.setattr(api, "approximate", None)
    with pytest.raises(InputError, match=message):
        inla("y ~ x + f(k)", {"y": [1.0, 3, 2, 5], "x": [0, 1, 2, 4], "k": list("abca")}, lincomb=lincomb)
