"""copy= against the exact βx, from which its noise of relative variance 1e-6 sets it apart."""

import numpy as np
import pandas as pd
import pytest

from pyinla_lite import InlaError, inla
from tests.dense_gaussian import BROKEN, Field, ar1, check, icar, picks, sums, table, walk

DATA = table(i=7, t=3).assign(j=lambda d: (3 * d.i + d.t) % 7 + 1)
WEIGHTS = DATA[["w"]].to_numpy()


def with_copy(rows, copy_rows, Q, C, beta):
    return [Field(np.c_[rows, copy_rows], Q, C, shown=np.kron([[1], [beta]], np.eye(len(Q))))]


@pytest.mark.parametrize("beta", [1.0, -0.6])
@pytest.mark.parametrize("model", ["besag", "rw2"])
def test_copy_is_beta_times_its_source(model, beta):
    R, C = (icar(BROKEN, True), sums(BROKEN)) if model == "besag" else (walk(7, 2), np.ones((1, 7)))
    options = "graph=g, scale.model=TRUE, " * (model == "besag")
    terms = f"f(j, w, copy='i', hyper=list(beta=h1)) + f(i, model='{model}', {options}hyper=list(prec=h0))"

    def fields(t, b):
        return with_copy(picks(DATA.i, 7), WEIGHTS * picks(DATA.j, 7), np.exp(t) * R, C, b)

    fit = check(terms, DATA, fields, [0.8, beta], tolerance=1e-4, g=BROKEN.graph)
    assert list(fit.summary_random) == ["i", "j"]


def test_copy_of_a_grouped_field():
    terms = (
        "f(i, hyper=list(prec=h0), group=t, control.group=list(model='ar1', hyper=list(rho=h1)))"
        " + f(j, copy='i', group=t, hyper=list(beta=h2))"
    )
    rows = [picks(index + 7 * (DATA.t - 1), 21) for index in (DATA.i, DATA.j)]

    def fields(t, r, b):
        return with_copy(*rows, np.exp(t) * np.kron(ar1(3, r), np.eye(7)), None, b)

    check(terms, DATA, fields, [0.8, 1.0, 0.5], tolerance=1e-4)


def test_a_given_precision_is_that_of_the_noise():
    def fields(t, b):
        shown = np.kron([[1, 0], [b, 1]], np.eye(7))
        return [
            Field(
                np.c_[picks(DATA.i, 7), picks(DATA.j, 7)], np.diag(np.repeat([np.exp(t), 9], 7)), shown=shown
            )
        ]

    check(
        "f(i, hyper=list(prec=h0)) + f(j, copy='i', precision=9, hyper=list(beta=h1))", DATA, fields, [0.8, 2]
    )


def test_free_beta_does_not_depend_on_units():
    rng = np.random.default_rng(0)
    data, effect = pd.DataFrame(rng.integers(0, 30, (300, 2)), columns=["i", "j"]), rng.normal(size=30)
    y = effect[data.i] + 0.5 * effect[data.j] + rng.normal(0, 0.3, 300)
    found = []
    for unit in (1e-5, 1.0, 1e5):
        prior = {"prec": {"prior": "pc.prec", "param": [3 * unit, 0.01]}}
        formula = "y ~ f(i, hyper=prior) + f(j, copy='i', fixed=FALSE)"
        fit = inla(formula, data.assign(y=unit * y), control_family={"hyper": prior}, env={"prior": prior})
        found.append(fit.summary_hyperpar.loc["Beta for j", ["mean", "sd"]])
    np.testing.assert_allclose(found, [found[1]] * 3, rtol=0.02)
    assert abs(found[1]["mean"] - 0.5) < 3 * found[1]["sd"] < 0.1


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("f(i) + f(j, copy='k')", "Unknown term to copy 'k'"),
        ("f(i) + f(j, copy=i)", "in quotes"),
        ("f(i) + f(j, copy='i', constr=TRUE)", "Unknown option"),
        ("f(i, group=t) + f(j, copy='i')", "Give group= to both"),
        ("f(t) + f(j, copy='t')", r"not in the nodes of f\(t\)"),
        ("f(i) + f(i, w, copy='i')", "Two f"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(InlaError, match=message):
        inla(f"y ~ {terms}", DATA)
