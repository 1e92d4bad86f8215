"""Each component against a dense precision that is written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

from pyinla_lite import InlaError, InlaWarning, inla
from tests.dense_gaussian import (
    BROKEN,
    FAMILY,
    JOINED,
    Field,
    ar1,
    check,
    icar,
    picks,
    solve,
    sums,
    table,
    unit_variance,
    walk,
)

DATA = table(i=7)
ROWS, ONES, EYE = picks(DATA.i, 7), np.ones((1, 7)), np.eye(7)
ONE, TWO = "hyper=list(theta1=h0)", "hyper=list(theta1=h0, theta2=h1)"
MAPS = pytest.mark.parametrize("areas", [JOINED, BROKEN], ids=["joined", "broken"])
A, E = np.array([[1.0, 2, 0, -1, 0, 3, 1], [0, 1, 1, 0, 0, 0, -4]]), np.array([0.7, -0.2])
RING = np.roll(EYE, 1, axis=0)
BEND = 2 * EYE - RING - RING.T
SEASONS = np.array([np.roll([1.0, 1, 1, 0, 0, 0, 0], k) for k in range(5)])
SEASONAL, WHOLE_SEASONS = SEASONS.T @ SEASONS, SEASONS[:4, :6].T @ SEASONS[:4, :6]


@pytest.mark.parametrize(
    ("options", "R", "C", "e"),
    [
        ("model='iid'", EYE, None, None),
        ("model='iid', constr=TRUE, rankdef=1", EYE, ONES, None),
        ("model='iid', extraconstr=list(A=A, e=E)", EYE, A, E),
        ("model='rw1', rankdef=1", walk(7, 1), ONES, None),
        ("model='rw1', scale.model=TRUE", unit_variance(walk(7, 1)), ONES, None),
        ("model='rw1', extraconstr=list(A=A, e=E)", walk(7, 1), np.r_[ONES, A], np.r_[0, E]),
        ("model='rw1', constr=FALSE, extraconstr=list(A=A, e=E)", walk(7, 1), A, E),
        ("model='rw1', cyclic=TRUE", BEND, ONES, None),
        ("model='rw2', rankdef=2", walk(7, 2), ONES, None),
        ("model='rw2', scale.model=TRUE", unit_variance(walk(7, 2)), ONES, None),
        ("model='rw2', extraconstr=list(A=1:7, e=0)", walk(7, 2), np.r_[ONES, [np.arange(7)]], None),
        ("model='rw2', cyclic=TRUE", BEND @ BEND, ONES, None),
        ("model='rw2', cyclic=TRUE, scale.model=TRUE", unit_variance(BEND @ BEND), ONES, None),
        ("model='seasonal', season.length=3", SEASONAL, None, None),
        ("model='seasonal', season.length=3, constr=TRUE", SEASONAL, ONES, None),
        (
            "model='seasonal', season.length=3, scale.model=TRUE",
            SEASONAL * unit_variance(WHOLE_SEASONS)[0, 0],
            None,
            None,
        ),
        ("model='generic0', Cmatrix=proper", BEND + EYE, None, None),
        ("model='generic0', Cmatrix=singular, rankdef=2, constr=TRUE", walk(7, 2), ONES, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_precision(options, R, C, e):
    env = {"A": A, "E": E, "proper": BEND + EYE, "singular": walk(7, 2)}
    check(f"f(i, {options}, {ONE})", DATA, lambda t: [Field(ROWS, np.exp(t) * R, C, e)], [0.8], **env)


@pytest.mark.parametrize("order", [1, 2])
def test_unconstrained_walk_takes_the_intercept(order):
    term = f"f(i, model='rw{order}', constr=FALSE, {ONE})"
    check(term, DATA, lambda t: [Field(ROWS, np.exp(t) * walk(7, order))], [0.8], intercept=False)


def test_diagonal_is_a_real_prior():
    term = f"f(i, model='rw2', diagonal=0.1, {ONE})"
    check(term, DATA, lambda t: [Field(ROWS, np.exp(t) * walk(7, 2) + 0.1 * EYE, ONES)], [0.8])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("scale", [False, True])
def test_walk_on_uneven_values(order, scale):
    where = np.array([0.0, 0.5, 2.0, 2.3, 5.0, 6.0, 9.5])
    gaps = np.diff(where)
    slopes = np.diff(EYE, axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0)
    R = slopes.T * gaps @ slopes if order == 1 else bends.T * (2 / (gaps[1:] + gaps[:-1])) @ bends
    if scale:
        w = np.r_[gaps[0], (gaps[1:] + gaps[:-1]) / 2, gaps[-1]]
        basis, g = linalg.null_space(np.array([w, np.cumsum(w)][:order])), w.sum() ** order
        variances = np.diag(basis @ np.linalg.inv(g * basis.T @ R @ basis) @ basis.T)
        R = R * g * np.exp(w @ np.log(variances) / (9.5 * 7 / 6))
    term = f"f(u, model='rw{order}', scale.model={scale}, {ONE})"
    check(term, DATA.assign(u=where[DATA.i - 1]), lambda t: [Field(ROWS, np.exp(t) * R, ONES)], [0.8])


def test_values_add_nodes_and_keep_their_order():
    rows = picks(DATA.i + 1, 10)
    term = f"f(i, model='rw1', values=0:9, {ONE})"
    check(term, DATA, lambda t: [Field(rows, np.exp(t) * walk(10, 1), np.ones((1, 10)))], [0.8])
    term = f"f(i, model='iid', values=c(7, 6, 5, 4, 3, 2, 1), {ONE})"
    fit = check(term, DATA, lambda t: [Field(ROWS[:, ::-1], np.exp(t) * EYE)], [0.8])
    assert list(fit.summary_random["i"].ID) == [7, 6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize("theta", [-1.5, 0.0, 4.0])
@pytest.mark.parametrize("constr", [False, True])
def test_ar1(theta, constr):
    def fields(t, r):
        return [Field(ROWS, np.exp(t) * ar1(7, r), ONES if constr else None)]

    check(f"f(i, model='ar1', constr={constr}, {TWO})", DATA, fields, [0.8, theta])


@pytest.mark.parametrize("theta", [-1.5, 2.0])
def test_cyclic_ar1(theta):
    def fields(t, r):
        rho = np.tanh(r / 2)
        return [Field(ROWS, np.exp(t) / (1 - rho**2) * ((1 + rho**2) * EYE - rho * (RING + RING.T)))]

    check(f"f(i, model='ar1', cyclic=TRUE, {TWO})", DATA, fields, [0.8, theta])


@MAPS
def test_scaled_besag(areas):
    term = f"f(i, model='besag', graph=g, scale.model=TRUE, {ONE})"
    check(
        term, DATA, lambda t: [Field(ROWS, np.exp(t) * icar(areas, True), sums(areas))], [0.8], g=areas.graph
    )


def test_unscaled_besag():
    def run(areas):
        R, term = icar(areas, False), f"f(i, model='besag', graph=g, {ONE})"
        check(term, DATA, lambda t: [Field(ROWS, np.exp(t) * R, sums(areas))], [0.8], g=areas.graph)

    run(JOINED)
    with pytest.warns(InlaWarning, match="scale.model"):
        run(BROKEN)
    with pytest.warns(InlaWarning), pytest.raises(InlaError, match=r"improper.*f\(i\) at 5"):
        inla("y ~ f(i, model='besag', graph=g)", DATA[DATA.i != 5], env={"g": BROKEN.graph})


def test_one_sum_over_all_components():
    term = f"f(i, model='besag', graph=g, scale.model=TRUE, adjust.for.con.comp=FALSE, {ONE})"
    check(term, DATA, lambda t: [Field(ROWS, np.exp(t) * icar(BROKEN, True), ONES)], [0.8], g=BROKEN.graph)


@MAPS
@pytest.mark.parametrize("model", ["bym", "bym2"])
@pytest.mark.parametrize("extra", [False, True])
def test_bym_from_its_independent_parts(areas, model, extra):
    def fields(first, second):
        R, phi = icar(areas, True), special.expit(second)
        if model == "bym":
            Q, shares = linalg.block_diag(np.exp(first) * EYE, np.exp(second) * R), np.ones(2)
        else:
            Q, shares = linalg.block_diag(EYE, R), np.sqrt(np.array([1 - phi, phi]) / np.exp(first))
        shown = np.kron([shares, [0, 1]], EYE)
        C = np.r_[np.c_[0 * sums(areas), sums(areas)], (np.c_[A, 0 * A] @ shown)[: 2 * extra]]
        return [Field(np.c_[ROWS, 0 * ROWS], Q, C, np.r_[0 * sums(areas)[:, 0], E[: 2 * extra]], shown)]

    term = f"f(i, model='{model}', graph=g, scale.model=TRUE, extraconstr=more, {TWO})"
    more = {"A": np.c_[A, 0 * A], "e": E} if extra else None
    check(term, DATA, fields, [0.8, -0.4], g=areas.graph, more=more)


@MAPS
@pytest.mark.parametrize("model", ["besagproper", "besagproper2", "car"])
@pytest.mark.parametrize("constr", [False, True])
def test_proper_fields(areas, model, constr):
    def fields(t, second):
        R, share = icar(areas, False), special.expit(second)
        Q = {
            "besagproper": R + np.exp(second) * EYE,
            "besagproper2": share * R + (1 - share) * EYE,
            "car": np.diag(np.maximum(areas.W.sum(axis=1), 1)) - share * areas.W,
        }
        return [Field(ROWS, np.exp(t) * Q[model], ONES if constr else None)]

    check(f"f(i, model='{model}', graph=g, constr={constr}, {TWO})", DATA, fields, [0.8, 1.4], g=areas.graph)


@pytest.mark.parametrize("options", ["scale.model=FALSE", "scale.model=TRUE", "cyclic=TRUE", "bvalue=1"])
def test_rw2d(options):
    data = table(i=30)
    R = np.kron(np.eye(6), walk(5, 2)) + np.kron(walk(6, 2), np.eye(5)) + 2 * np.kron(walk(6, 1), walk(5, 1))
    if options == "scale.model=TRUE":
        R = unit_variance(R)
    elif options != "scale.model=FALSE":
        column, row = np.divmod(np.arange(30), 5)
        apart = [np.abs(np.subtract.outer(axis, axis)) for axis in (row, column)]
        if options == "cyclic=TRUE":
            apart = [np.minimum(d, side - d) for d, side in zip(apart, (5, 6), strict=True)]
        stencil = np.pad([[20.0, -8, 1], [-8, 2, 0], [1, 0, 0]], (0, 3))
        R = stencil[tuple(apart)]
    term = f"f(i, model='rw2d', nrow=5, ncol=6, {options}, {ONE})"
    check(term, data, lambda t: [Field(picks(data.i, 30), np.exp(t) * R, np.ones((1, 30)))], [0.8])


@pytest.mark.parametrize("constr", [False, True])
def test_z(constr):
    Z, C = np.random.default_rng(0).normal(size=(7, 3)), np.eye(3) + 0.3

    def fields(t):
        total = np.ones((1, 3)) if constr else None
        return [Field(picks(DATA.i, 10), np.exp(t) * C, total, shown=np.r_[Z, np.eye(3)])]

    check(f"f(i, model='z', Z=Z, Cmatrix=C, constr={constr}, {ONE})", DATA, fields, [0.8], Z=Z, C=C)


def test_linear_is_a_coefficient():
    fit = inla("y ~ x + f(w, model='linear', prec.linear=3)", DATA, control_family=FAMILY)
    nodes, _, log_mass = solve(DATA, [Field(DATA[["w"]].to_numpy(), np.array([[3.0]]))], True)
    np.testing.assert_allclose(fit.summary_fixed.loc["w", ["mean", "sd"]], nodes[0], atol=1e-8)
    assert fit.mlik == pytest.approx(log_mass, abs=1e-8)


def test_varying_coefficient_beside_other_terms():
    data = table(i=7, t=4).assign(j=lambda d: d.i)
    terms = (
        "f(i, model='besag', graph=g, scale.model=TRUE, hyper=list(prec=h0))"
        " + f(j, w, model='besag', graph=g, scale.model=TRUE, hyper=list(prec=h1))"
        " + f(t, model='rw2', hyper=list(prec=h2))"
    )

    def fields(*theta):
        tau, R, rows = np.exp(theta), icar(BROKEN, True), picks(data.i, 7)
        return [
            Field(rows, tau[0] * R, sums(BROKEN)),
            Field(rows * data[["w"]].to_numpy(), tau[1] * R, sums(BROKEN)),
            Field(picks(data.t, 4), tau[2] * walk(4, 2), np.ones((1, 4))),
        ]

    check(terms, data, fields, [0.8, 1.5, -0.5], g=BROKEN.graph)


@pytest.mark.parametrize(
    "times",
    [
        np.arange(2001, 2008),
        np.arange(1990, 2025, 5),
        np.arange(7) / 12 + 2000,
        pd.date_range("2019-11-01", periods=7, freq="MS"),
        pd.date_range("2019-11-30", periods=7, freq="ME"),
        pd.date_range("2019-12-02", periods=7, freq="7D"),
        pd.period_range("2019Q3", periods=7, freq="Q"),
        [f"week {k}" for k in range(7, 14)],
        pd.Categorical(list("gfedcba"), list("gfedcba")),
    ],
    ids=["years", "five", "fractions", "months", "month ends", "weeks", "periods", "text", "categories"],
)
def test_a_skipped_time_counts(times):
    data = DATA[~DATA.i.isin([3, 4])]
    data = data.assign(t=pd.Series(times).array[data.i.to_numpy() - 1])
    rows = picks(data.i, 7)
    fit = check(
        f"f(t, model='ar1', {TWO})", data, lambda t, r: [Field(rows, np.exp(t) * ar1(7, r))], [0.8, 1]
    )
    pd.testing.assert_series_equal(
        fit.summary_random["t"].ID, pd.Series(np.asarray(times), name="ID"), check_dtype=False
    )


@pytest.mark.parametrize(
    "times", [[f"week {k}" for k in range(7, 14)], pd.period_range("2020-10", periods=7, freq="M")]
)
def test_a_walk_over_periods_or_numbered_text_counts_its_gaps(times):
    data = DATA[DATA.i != 3]
    data = data.assign(t=pd.Series(times).array[data.i.to_numpy() - 1])
    named, numbers = (
        inla(
            f"y ~ f({index}, model='rw1', initial=1, fixed=TRUE)", data, control_family=FAMILY
        ).summary_random[index]
        for index in "ti"
    )
    assert list(named.pop("ID")) == [times[k - 1] for k in numbers.pop("ID")]
    np.testing.assert_allclose(named, numbers, atol=1e-10)


def test_a_walk_over_a_factor_says_that_its_gaps_do_not_count():
    with pytest.warns(InlaWarning, match="between 2, 4.*gaps do not count"):
        inla("y ~ f(factor(i), model='rw1', initial=1, fixed=TRUE)", DATA[DATA.i != 3], control_family=FAMILY)


@pytest.mark.parametrize(
    ("short", "full"),
    [
        (
            "model='bym', graph=g, param=c(1, 0.1, 2, 0.3), initial=c(0, 1)",
            "model='bym', graph=g, hyper=list(theta1=list(param=c(1, 0.1), initial=0), "
            "theta2=list(param=c(2, 0.3), initial=1))",
        ),
        (
            "model='ar1', prior=c('pc.prec', 'normal'), param=c(2, 0.1, 0, 3), fixed=c(TRUE, FALSE)",
            "model='ar1', hyper=list(prec=list(fixed=TRUE), rho=list(param=c(0, 3)))",
        ),
        (
            "model='ar1', fixed=TRUE, hyper=list(prec=list(initial=1), rho=list(param=c(0, 3)))",
            "model='ar1', hyper=list(prec=list(initial=1, fixed=TRUE), rho=list(param=c(0, 3)))",
        ),
        ("weights=i, initial=1, fixed=TRUE", "i, initial=1, fixed=TRUE"),
    ],
)
def test_shorthands(short, full):
    shared = {"control_family": FAMILY, "control_inla": {"int_strategy": "eb"}, "env": {"g": JOINED.graph}}
    a, b = (inla(f"y ~ f(i, {options})", DATA, **shared) for options in (short, full))
    pd.testing.assert_frame_equal(a.summary_random["i"], b.summary_random["i"])


def test_the_step_need_not_be_a_gap_that_occurs():
    data = DATA[DATA.i.isin([1, 3, 6])].assign(year=lambda d: 5 * d.i + 1990)
    rows = picks(data.i, 6)
    fit = check(
        f"f(year, model='ar1', {TWO})", data, lambda t, r: [Field(rows, np.exp(t) * ar1(6, r))], [0.8, 1]
    )
    assert "steps of 5" in str(fit) and "skips 2000, 2010, 2015" in str(fit)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1, 2, 3.5, 4.7, 8, 9, 10], "model='ar1'", "gaps do not count"),
        ([1, 2, 3, 5, 6, 7, 8], "model='ar1', values=c(1, 2, 3, 5, 6, 7, 8)", "gaps do not count"),
        ([1, 2, 3, 5, 6, 7, 8], "model='rw1', cyclic=TRUE", "gaps do not count"),
        (["jan", "feb", "mar", "apr", "may", "jun", "jul"], "model='ar1'", "order 'apr', 'feb'"),
        ([201910, 201911, 201912, 202001, 202002, 202003, 202004], "model='ar1'", "if it is a code"),
    ],
)
def test_doubtful_times_get_a_warning(times, options, message):
    data = DATA.assign(t=np.array(times)[DATA.i - 1])
    with pytest.warns(InlaWarning, match=message):
        inla(f"y ~ f(t, {options}, initial=1, fixed=TRUE)", data, control_family=FAMILY)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("f(one, model='ar1')", r"f\(one\).*one level"),
        ("f(one)", r"f\(one\).*one level"),
        ("f(i, model='rw2', rankdef=1)", "rankdef is 1.*2 dimensions"),
        ("f(i, initial=1, hyper=list(prec=list(initial=2)))", "'initial' both inside hyper= and beside it"),
        ("f(i, model='ar1', initial=c(1, 2, 3))", "initial has 3 values"),
        ("f(i, model='ar1', param=c(1, 2, 3))", "param"),
        ("f(i, i, weights=i)", "an index, then optional weights"),
        ("y + f(i)", "also among the terms"),
        ("f(space, model='matern')", "needs coords="),
        ("f(i, model='seasonal')", "needs season.length"),
        ("f(i, model='seasonal', season.length=7)", "more than one season"),
        ("f(i, model='z', Z=A, Cmatrix=A)", "square"),
        ("f(i, model='generic0', Cmatrix=negative)", "negative eigenvalue"),
        ("f(i, model='rw1', extraconstr=list(A=rep(1, 7), e=1))", "contradict"),
        ("f(i, model='besag', graph=g, n=8)", "graph has 7 nodes"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(InlaError, match=message):
        inla(f"y ~ {term}", DATA.assign(one=1), env={"A": A, "negative": BEND - EYE, "g": JOINED.graph})
