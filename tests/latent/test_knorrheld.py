"""The interactions against their textbook form: a Kronecker precision, constrained along its null space."""

import numpy as np
import pytest
from scipy import linalg

from pyinla_lite import Graph, InlaError, inla
from tests.dense_gaussian import BROKEN, JOINED, Field, check, icar, picks, sums, table, unit_variance, walk


def interaction(data, areas, kind, order, count, theta):
    in_time = unit_variance(walk(count, order)) if kind in (2, 4) else np.eye(count)
    R = np.kron(in_time, icar(areas, True) if kind > 2 else np.eye(7))
    C = linalg.null_space(R, 1e-11).T if kind > 1 else np.ones((1, len(R)))
    return Field(picks(data.i + 7 * (data.t - 1), len(R)), np.exp(theta) * R, C)


@pytest.mark.parametrize("areas", [JOINED, BROKEN], ids=["joined", "broken"])
@pytest.mark.parametrize(("kind", "order"), [(1, 1), (2, 1), (2, 2), (3, 1), (4, 1), (4, 2)])
def test_beside_main_effects(areas, kind, order):
    data = table(i=7, t=6)
    terms = (
        "f(i, model='besag', graph=g, scale.model=TRUE, hyper=list(prec=h0))"
        f" + f(t, model='rw{order}', hyper=list(prec=h1))"
        f" + f(i, model='knorrheld', graph=g, time=t, type={kind}, time.model='rw{order}', hyper=list(prec=h2))"
    )

    def fields(space, time, both):
        return [
            Field(picks(data.i, 7), np.exp(space) * icar(areas, True), sums(areas)),
            Field(picks(data.t, 6), np.exp(time) * walk(6, order), np.ones((1, 6))),
            interaction(data, areas, kind, order, 6, both),
        ]

    fit = check(terms, data, fields, [0.8, 1.2, 0.5], g=areas.graph)
    assert list(fit.summary_random) == ["i", "t", "i:t"]
    assert list(fit.summary_random["i:t"].ID) == [*range(1, 8)] * 6
    assert len(fit._model.terms[2].block.values) <= 6 * len(sums(areas))


@pytest.mark.parametrize(("count", "order"), [(6, 1), (20, 2), (21, 2), (37, 2)])
def test_long_series_with_a_skipped_year(count, order):
    data = table(i=7, t=count).query("t != 3").assign(year=lambda d: d.t + 1990)
    term = (
        f"f(i, model='knorrheld', graph=g, time=year, type='IV', time.model='rw{order}', hyper=list(prec=h0))"
    )
    check(term, data, lambda t: [interaction(data, JOINED, 4, order, count, t)], [0.5], g=JOINED.graph)


def test_first_order_walk_over_three_years_of_weeks():
    data, pair = table(i=2, t=156), Graph.from_edges([(1, 2)])
    R = np.kron(unit_variance(walk(156, 1)), np.eye(2))
    rows, C = picks(data.i + 2 * (data.t - 1), 312), np.tile(np.eye(2), 156)
    term = "f(i, model='knorrheld', graph=g, time=t, type=2, hyper=list(prec=h0))"
    check(term, data, lambda t: [Field(rows, np.exp(t) * R, C)], [0.5], g=pair)


@pytest.mark.parametrize("count", [5, 21])
def test_extra_constraints_act_on_the_interaction(count):
    """The second of them repeats one that the basis already keeps."""
    data = table(i=7, t=count)
    A = np.array([np.random.default_rng(0).normal(size=7 * count), np.tile(np.eye(7)[2], count) / 3])

    def fields(t):
        field = interaction(data, JOINED, 4, 2, count, t)
        return [field._replace(C=np.r_[field.C, A])]

    term = (
        "f(i, model='knorrheld', graph=g, time=t, type=4, time.model='rw2', hyper=list(prec=h0),"
        " extraconstr=list(A=A, e=c(0, 0)))"
    )
    check(term, data, fields, [0.5], g=JOINED.graph, A=A)


def test_type_4_as_it_is_written_for_r_inla():
    """generic0 with every constraint spelt out, one of them redundant."""
    data = table(i=7, t=5).assign(k=lambda d: d.i + 7 * (d.t - 1))
    R = np.kron(unit_variance(walk(5, 1)), icar(JOINED, True))
    A = np.r_[np.kron(np.ones(5), np.eye(7)), np.kron(np.eye(5), np.ones(7))]
    term = (
        "f(k, model='generic0', Cmatrix=R, rankdef=11, constr=TRUE, extraconstr=list(A=A, e=rep(0, 12)),"
        " hyper=list(prec=h0))"
    )
    check(term, data, lambda t: [interaction(data, JOINED, 4, 1, 5, t)], [0.5], R=R, A=A)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("time=t", "needs type="),
        ("type=4", "needs time="),
        ("time=t, type=5", "Unknown type 5"),
        ("time=one, type=4", r"f\(i:one\).*one level"),
        ("time=t, type=4, constr=FALSE", "part of the model"),
        ("time=t, type=4, diagonal=1e-4", "diagonal cannot apply"),
    ],
)
def test_refusals(options, message):
    data = table(i=7, t=3).assign(one=1)
    with pytest.raises(InlaError, match=message):
        inla(f"y ~ f(i, model='knorrheld', graph=g, {options})", data, env={"g": JOINED.graph})
