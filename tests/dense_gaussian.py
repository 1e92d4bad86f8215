"""Gaussian models solved densely, with nothing from the package, and the check of a formula against them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import linalg

from pyinla_lite import Graph, inla
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.inference.strategies import gaussian
from pyinla_lite.model.build import Specification, build
from pyinla_lite.model.scope import Scope

NOISE = 2.5  # the observations' precision
FAMILY = {"hyper": {"prec": {"initial": np.log(NOISE), "fixed": True}}}


class Field(NamedTuple):
    """x has precision Q on Cx = e. `shown` maps it to the summary, and `rows` maps that to the data."""

    rows: np.ndarray
    Q: np.ndarray
    C: np.ndarray | None = None
    e: np.ndarray | None = None
    shown: np.ndarray | None = None


class Map(NamedTuple):
    graph: Graph
    W: np.ndarray
    pieces: list


def _map(edges, pieces):
    n = sum(map(len, pieces))
    W = np.zeros((n, n))
    W[tuple(np.transpose(edges))] = 1
    return Map(Graph.from_matrix(W + W.T), W + W.T, pieces)


JOINED = _map([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (0, 2), (1, 5)], [range(7)])
# A mainland, an island of two areas, and a lone island.
BROKEN = _map([(0, 1), (1, 3), (3, 6), (0, 3), (2, 5)], [[0, 1, 3, 6], [2, 5], [4]])


def table(**counts):
    """Every combination of the levels 1..count, twice over and shuffled, with some responses missing."""
    rng = np.random.default_rng(1)
    levels = [range(1, count + 1) for count in counts.values()]
    data = pd.MultiIndex.from_product(levels, names=list(counts)).to_frame(index=False)
    data = pd.concat([data, data], ignore_index=True)
    data["x"], data["w"], data["y"] = rng.normal(1, 1, (3, len(data)))
    data.loc[[1, 4], "y"] = np.nan
    return data.sample(frac=1, random_state=2)


def picks(positions, size):
    """The design that gives each row the node at its position, counted from 1."""
    return np.eye(size)[np.asarray(positions) - 1]


def unit_variance(R):
    return R * np.exp(np.log(np.linalg.pinv(R, 1e-10, hermitian=True).diagonal()).mean())


def walk(n, order):
    steps = np.diff(np.eye(n), order, axis=0)
    return steps.T @ steps


def icar(areas, scale):
    R = np.diag(areas.W.sum(axis=1)) - areas.W
    for piece in areas.pieces if scale else []:
        own = np.ix_(piece, piece)
        R[own] = unit_variance(R[own]) if len(piece) > 1 else 1
    return R


def sums(areas):
    return np.array([np.isin(range(len(areas.W)), piece) for piece in areas.pieces if len(piece) > 1], float)


def ar1(n, theta):
    return np.linalg.inv(linalg.toeplitz(np.tanh(theta / 2) ** np.arange(n)))


def solve(data, fields, intercept):
    """The means and sds of (the fields' summaries, the coefficients) and of η, and log p(y)."""
    X = np.c_[np.ones(len(data)), data.x][:, 1 - intercept :]
    fields = [*fields, Field(X, np.diag([0.0, 0.001][1 - intercept :]))]
    bases, precisions, centres, shown, log_mass = [], [], [], [], 0.0
    for field in fields:
        n = len(field.Q)
        basis = np.eye(n) if field.C is None else linalg.null_space(field.C, 1e-9)
        centre = np.zeros(n) if field.e is None else np.linalg.pinv(field.C) @ field.e
        inside = basis.T @ field.Q @ basis
        centre -= basis @ np.linalg.pinv(inside, 1e-11, hermitian=True) @ basis.T @ field.Q @ centre
        roots = np.linalg.eigvalsh(inside)
        log_mass += np.log(roots[roots > 1e-12 * roots.max()] / (2 * np.pi)).sum() / 2
        to_summary = np.eye(n) if field.shown is None else field.shown
        bases.append(to_summary @ basis)
        centres.append(to_summary @ centre)
        precisions.append(inside)
        shown.append(field.rows)
    B, centre, A, seen = linalg.block_diag(*bases), np.concatenate(centres), np.hstack(shown), data.y.notna()
    design, residual = A[seen] @ B, data.y[seen].to_numpy() - A[seen] @ centre
    covariance = np.linalg.inv(linalg.block_diag(*precisions) + NOISE * design.T @ design)
    force = NOISE * design.T @ residual
    log_mass += (
        len(residual) * np.log(NOISE / (2 * np.pi)) / 2 + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    )
    log_mass += (force @ covariance @ force - NOISE * residual @ residual) / 2
    mean, covariance = centre + B @ covariance @ force, B @ covariance @ B.T
    moments = [
        np.c_[M @ mean, np.sqrt(np.abs(np.diag(M @ covariance @ M.T)))] for M in (np.eye(len(mean)), A)
    ]
    return *moments, log_mass


def check(terms, data, fields, theta, intercept=True, tolerance=1e-8, **env):
    """Compare `y ~ x + terms` with the dense `fields(*theta)`, and return the fit.

    In `terms`, h0, h1, ... stand for the settings of θ's entries. They are first fixed. Then they are free and
    start elsewhere, and the evidence and its gradient must agree at θ.
    """
    formula, theta = f"y ~ {int(intercept)} + x + {terms}", np.array(theta, float)
    fixed = {f"h{k}": {"initial": value, "fixed": True} for k, value in enumerate(theta)}
    fit = inla(formula, data, control_family=FAMILY, env={**env, **fixed}, progress=False, num_threads=1)
    nodes, predictor, log_mass = solve(data, fields(*theta), intercept)
    found = pd.concat([*fit.summary_random.values(), fit.summary_fixed])
    assert_allclose(found[["mean", "sd"]], nodes, rtol=tolerance, atol=tolerance)
    assert_allclose(fit.summary_linear_predictor[["mean", "sd"]], predictor, rtol=tolerance, atol=tolerance)
    assert abs(fit.mlik - log_mass) < tolerance

    free = {key: {"initial": 0.3, "fixed": False} for key in fixed}
    specification = Specification(parse_formula(formula), "gaussian", control_family=FAMILY)
    model = build(specification, Scope(data, {**env, **free})).latent
    point = gaussian(model, theta, None, True)
    assert abs(point.log_evidence + model.constant - log_mass) < tolerance
    for step, slope in zip(1e-4 * np.eye(len(theta)), point.gradient, strict=True):
        above, below = (solve(data, fields(*(theta + side * step)), intercept)[2] for side in (1, -1))
        assert abs(slope - (above - below) / 2e-4) < 1e-5 + 10 * tolerance
    return fit
