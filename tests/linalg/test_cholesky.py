"""Both back ends against dense algebra."""

import importlib.util

import numpy as np
import pytest
from scipy import linalg, sparse

from pyinla_lite._threads import numerics
from pyinla_lite.latent.besag import laplacian
from pyinla_lite.latent.rw2d import ThinPlate
from pyinla_lite.linalg import symbolic
from pyinla_lite.linalg.cholesky import NotPositiveDefinite, Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.ordering import lattice_order
from pyinla_lite.linalg.subspaces import anchors
from pyinla_lite.spatial.graph import Graph

no_cholmod = pytest.mark.skipif(
    not importlib.util.find_spec("sksparse"), reason="scikit-sparse is not installed"
)
backends = pytest.mark.parametrize("backend", ["numba", pytest.param("cholmod", marks=no_cholmod)])


def thin_plate(nrow, ncol):
    plate = ThinPlate(nrow, ncol)
    lower = sparse.coo_array((plate.precision(np.zeros(1)), (plate.rows, plate.cols))).toarray()
    return lower + np.tril(lower, -1).T + np.eye(nrow * ncol)


def scattered(n, density):
    root = sparse.random_array((n, n), density=density, random_state=np.random.default_rng(n)).toarray()
    return root @ root.T + np.eye(n)


MATRICES = {
    "one node": lambda: np.array([[2.0]]),
    "diagonal": lambda: np.diag(np.arange(1.0, 8)),
    "forest": lambda: scattered(120, 0.004),
    "scattered": lambda: scattered(300, 0.008),
    "full": lambda: scattered(150, 1.0),
    "lattice": lambda: thin_plate(24, 31),
    "arrow": lambda: (
        np.eye(200) * 300 + np.pad(np.ones((1, 200)), ((0, 199), (0, 0))) + (np.arange(200) == 0)
    ),
}


def on_pattern(matrix, backend, order=None):
    rows, cols = np.nonzero(np.tril(matrix))
    pattern = Pattern(len(matrix), rows, cols, backend, order)
    return pattern, pattern.assemble(matrix[rows, cols])


def assert_matches_dense(matrix, pattern, values):
    factor, inverse, n = pattern.factorise(values), np.linalg.inv(matrix), len(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    np.testing.assert_allclose(factor.selected_inverse(), inverse[pattern.rows, pattern.cols], atol=1e-11)
    for shape in [(n,), (n, 3), (n, 7), (n, 20)]:
        b = np.random.default_rng(0).standard_normal(shape)
        np.testing.assert_allclose(factor.solve(b), inverse @ b, atol=1e-10)
    root = factor.correlate(np.eye(n))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-11)
    np.testing.assert_allclose(
        pattern.multiply(values, np.arange(n, dtype=float)), matrix @ np.arange(n), atol=1e-9
    )


@backends
@pytest.mark.parametrize("name", MATRICES)
def test_factor_matches_dense_algebra(name, backend):
    matrix = MATRICES[name]()
    assert_matches_dense(matrix, *on_pattern(matrix, backend))


@pytest.mark.parametrize("name", ["forest", "scattered", "lattice"])
def test_work_split_for_threads_matches_dense_algebra_and_one_thread(name, monkeypatch):
    monkeypatch.setattr(symbolic, "_PARALLEL_FLOPS", 0.0)
    monkeypatch.setattr(symbolic, "_TALL", 20)
    matrix = MATRICES[name]()
    pattern, values = on_pattern(matrix, "numba")
    assert max(map(len, pattern.symbolic.stages)) > 1
    results = []
    for threads in (1, 2):
        with numerics(threads):
            assert_matches_dense(matrix, pattern, values)
            factor = pattern.factorise(values)
            results.append(np.r_[factor.selected_inverse(), factor.solve(matrix[0] + 1)])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("shape", [(3, 3), (5, 40), (23, 17)])
def test_lattice_order_is_a_valid_order(shape):
    order, matrix = lattice_order(*shape, 2), thin_plate(*shape)
    assert sorted(order) == list(range(len(matrix)))
    assert_matches_dense(matrix, *on_pattern(matrix, "numba", order))


@backends
@pytest.mark.parametrize("bad", [-1.0, np.nan])
def test_a_matrix_that_is_not_definite_is_refused(backend, bad):
    pattern, values = on_pattern(thin_plate(12, 12), backend)
    values[pattern.diagonal[70]] = bad
    with pytest.raises(NotPositiveDefinite):
        pattern.factorise(values)


@backends
def test_a_singular_field_with_constraints_and_dense_rows_is_exact(backend):
    rng, n = np.random.default_rng(1), 30
    field, x = laplacian(Graph.lattice(5, 6)).toarray(), rng.standard_normal((n, 2))
    cross, corner = 0.05 * (x - x.mean(axis=0)), 3 * np.eye(2)
    rows = np.array([np.ones(n), rng.standard_normal(n)])
    pattern, values = on_pattern(field, backend)
    constraints = Constraints(sparse.csr_array(rows), anchors(sparse.csr_array(rows[:1])))
    gaussian = ConstrainedGaussian(pattern, values, constraints, cross, corner)

    basis = linalg.null_space(np.pad(rows, ((0, 0), (0, 2))))
    restricted = basis.T @ np.block([[field, cross], [cross.T, corner]]) @ basis
    covariance = basis @ np.linalg.solve(restricted, basis.T)
    assert gaussian.log_determinant == pytest.approx(np.linalg.slogdet(restricted)[1], abs=1e-10)
    np.testing.assert_allclose(gaussian.solve(np.eye(n + 2)), covariance, atol=1e-11)
    np.testing.assert_allclose(gaussian.variances, covariance.diagonal(), atol=1e-11)
    np.testing.assert_allclose(gaussian.selected, covariance[pattern.rows, pattern.cols], atol=1e-11)
