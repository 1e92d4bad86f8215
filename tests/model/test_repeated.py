"""group= and replicate= against dense Kronecker products."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

from pyinla_lite import Graph, InlaError, InlaWarning, inla
from tests.dense_gaussian import (
    BROKEN,
    FAMILY,
    JOINED,
    Field,
    ar1,
    check,
    icar,
    picks,
    sums,
    table,
    unit_variance,
    walk,
)

DATA = table(i=7, t=4)
ROWS = picks(DATA.i + 7 * (DATA.t - 1), 28)
BESAG = "model='besag', graph=g, scale.model=TRUE, hyper=list(prec=h0)"
STAR = np.array([[0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0.0]])


def exchangeable(count, theta):
    rho = np.expm1(theta) / (np.exp(theta) + count - 1)
    return np.linalg.inv((1 - rho) * np.eye(count) + rho)


ACROSS = {
    "model='exchangeable'": lambda theta: exchangeable(4, theta),
    "model='ar1'": lambda theta: ar1(4, theta),
    "model='iid'": lambda theta: np.exp(theta) * np.eye(4),
    "model='rw1'": lambda theta: np.exp(theta) * unit_variance(walk(4, 1)),
    "model='rw1', scale.model=FALSE": lambda theta: np.exp(theta) * walk(4, 1),
    "model='rw2'": lambda theta: np.exp(theta) * unit_variance(walk(4, 2)),
    "model='besag', graph=star": lambda theta: np.exp(theta) * unit_variance(np.diag(STAR.sum(0)) - STAR),
}


@pytest.mark.parametrize("control", ACROSS)
@pytest.mark.parametrize("inner", ["besag", "rw2"])
def test_group(control, inner):
    R, C = (icar(BROKEN, True), sums(BROKEN)) if inner == "besag" else (walk(7, 2), np.ones((1, 7)))
    options = BESAG if inner == "besag" else "model='rw2', hyper=list(prec=h0)"
    # The lone island has no constraint, so a flat level across the groups leaves the intercept identified.
    term = f"f(i, {options}, group=t, control.group=list({control}, hyper=list(theta=h1)))"

    def fields(t, across):
        return [Field(ROWS, np.exp(t) * np.kron(ACROSS[control](across), R), np.kron(np.eye(4), C))]

    fit = check(term, DATA, fields, [0.8, -0.6], g=BROKEN.graph, star=Graph.from_matrix(STAR))
    assert list(fit.summary_random["i"].ID) == [*range(1, 8)] * 4


def test_grouped_bym2():
    def fields(t, mixing, across):
        phi, eye = special.expit(mixing), np.eye(7)
        shown = np.kron([np.sqrt(np.array([1 - phi, phi]) / np.exp(t)), [0, 1]], eye)
        Q = np.kron(ar1(4, across), linalg.block_diag(eye, icar(BROKEN, True)))
        C = np.kron(np.eye(4), np.c_[0 * sums(BROKEN), sums(BROKEN)])
        return [Field(picks(DATA.i + 14 * (DATA.t - 1), 56), Q, C, shown=np.kron(np.eye(4), shown))]

    term = (
        "f(i, model='bym2', graph=g, hyper=list(prec=h0, phi=h1), group=t,"
        " control.group=list(model='ar1', hyper=list(rho=h2)))"
    )
    check(term, DATA, fields, [0.8, 0.3, 1.5], g=BROKEN.graph)


@pytest.mark.parametrize(("diagonal", "e"), [(0, 0), (0.2, 0), (0, 0.7)])
def test_groups_within_replicates(diagonal, e):
    data, A = table(i=7, t=3, r=2), np.array([[1.0, 2, 0, -1, 0, 3, 1]])

    def fields(t, inner, across):
        Q = np.kron(np.eye(2), np.kron(exchangeable(3, across), np.exp(t) * ar1(7, inner)))
        rows = picks(data.i + 7 * (data.t - 1) + 21 * (data.r - 1), 42)
        return [Field(rows, Q + diagonal * np.eye(42), np.kron(np.eye(6), A), np.full(6, e))]

    term = (
        f"f(i, model='ar1', hyper=list(prec=h0, rho=h1), extraconstr=list(A=A, e={e}), diagonal={diagonal},"
        " group=t, control.group=list(hyper=list(rho=h2)), replicate=r)"
    )
    levels = check(term, data, fields, [0.8, 1.1, 0.9], A=A)._model.terms[0].levels
    assert list(levels["group"]) == list(np.repeat([1, 2, 3, 1, 2, 3], 7))
    assert list(levels["replicate"]) == [1] * 21 + [2] * 21


def test_many_replicates_some_without_data():
    data, R = table(i=7, r=10), icar(JOINED, True)
    rows, C = picks(data.i + 7 * (data.r - 1), 84), np.kron(np.eye(12), sums(JOINED))
    term = f"f(i, {BESAG}, replicate=r, nrep=12)"
    check(term, data, lambda t: [Field(rows, np.exp(t) * np.kron(np.eye(12), R), C)], [0.8], g=JOINED.graph)


@pytest.mark.parametrize(
    ("levels", "count"),
    [
        ([2001, 2002, 2003, 2004], ""),
        (["y8", "y9", "y10", "y11"], ""),
        (pd.Categorical(list("dcba"), list("dcba")), ""),
        ([1, 2, 3, 4], ", ngroup=4"),
    ],
    ids=["years", "text", "categories", "ngroup"],
)
def test_a_skipped_group_counts(levels, count):
    keep = (DATA.t != 3).to_numpy()
    data = DATA.assign(year=pd.Series(levels).array[DATA.t.to_numpy() - 1])[keep]
    R, C = icar(JOINED, True), np.kron(np.eye(4), sums(JOINED))
    term = f"f(i, {BESAG}, group=year{count}, control.group=list(model='ar1', hyper=list(rho=h1)))"
    check(
        term,
        data,
        lambda t, r: [Field(ROWS[keep], np.exp(t) * np.kron(ar1(4, r), R), C)],
        [0.8, 1],
        g=JOINED.graph,
    )


def test_text_groups_and_the_scale_of_their_correlation():
    data = DATA.assign(cause=np.array(["lung", "oral", "skin", "throat"])[DATA.t - 1])
    fits = [
        inla(f"y ~ f(i, initial=0, fixed=TRUE, group={column})", data, control_family=FAMILY)
        for column in ("t", "cause")
    ]
    coded, named = (fit.summary_random["i"] for fit in fits)
    pd.testing.assert_frame_equal(coded.drop(columns="group"), named.drop(columns="group"))
    assert list(named.group[::7]) == ["lung", "oral", "skin", "throat"]
    rho = fits[1].summary_hyperpar.loc["GroupRho for i", "0.5quant"]
    theta = fits[1].internal_summary_hyperpar["0.5quant"].item()
    assert np.log((1 + 3 * rho) / (1 - rho)) == pytest.approx(theta, abs=1e-3)


def test_flat_directions_of_a_large_map_are_checked():
    """A walk across groups leaves each area's level flat, so each needs data."""
    data, g = table(i=256, t=3), Graph.lattice(16, 16)
    term = "y ~ f(i, model='besag', graph=g, initial=0, fixed=TRUE, group=t, control.group=list(model='rw1'))"
    fit = inla(term, data, control_family=FAMILY, env={"g": g})
    assert fit.summary_random["i"]["mean"].to_numpy().reshape(3, -1).sum(axis=1) == pytest.approx(0, abs=1e-8)
    with pytest.raises(InlaError, match=r"improper.*f\(i\) at 17, 40\b"):
        inla(term, data[~data.i.isin([17, 40])], env={"g": g})
    with pytest.warns(InlaWarning, match="cannot (tell apart|identify).*Intercept"):
        inla(
            "y ~ f(i, initial=0, fixed=TRUE, group=t, control.group=list(model='rw1'))",
            data,
            control_family=FAMILY,
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("group=one", r"f\(i\).*one level"),
        ("ngroup=4", "without group="),
        ("control.group=list(model='ar1')", "without group="),
        ("nrep=4", "without replicate="),
        ("group=t, ngroup=3", "ngroup is 3, but there are 4"),
        ("group=t, control.group=list(model='ar')", "Did you mean 'ar1'"),
        ("group=t, control.group=list(model='ar1', scale.model=TRUE)", "Unknown control.group"),
        ("group=t, control.group=list(model='besag')", "needs graph="),
        ("group=t, control.group='ar1'", "must be a dict"),
        ("replicate=y", "'y' is missing"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InlaError, match=message):
        inla(f"y ~ f(i, {options})", DATA.assign(one=1))
