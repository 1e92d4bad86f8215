import numpy as np
import pytest
from scipy import linalg, sparse

from pyinla_lite import Graph
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.root import Root


@pytest.mark.parametrize("dense", [0, 2])
@pytest.mark.parametrize(("count", "singular"), [(0, False), (1, False), (1, True), (3, True)])
def test_root_matches_dense_algebra(dense, count, singular):
    rng, n = np.random.default_rng(0), 20
    adjacency = Graph.lattice(4, 5).adjacency.toarray().astype(float)
    field = np.diag(adjacency.sum(axis=1) + (0.0 if singular else 0.3)) - adjacency
    cross, corner = 0.1 * rng.standard_normal((n, dense)), 3 * np.eye(dense)
    rows = np.vstack([np.ones(n), rng.standard_normal((2, n))])[:count]
    lower = sparse.tril(field, format="coo")
    pattern = Pattern(n, lower.row, lower.col)
    constraints = Constraints(sparse.csr_array(rows), np.array([7] if singular else [], int))
    root = Root(ConstrainedGaussian(pattern, pattern.assemble(lower.data), constraints, cross, corner))

    basis = linalg.block_diag(linalg.null_space(rows) if count else np.eye(n), np.eye(dense))
    precision = np.block([[field, cross], [cross.T, corner]])
    matrix = root.times(np.eye(root.size))
    assert matrix @ matrix.T == pytest.approx(basis @ np.linalg.solve(basis.T @ precision @ basis, basis.T))
    assert root.transposed(np.eye(n + dense)) == pytest.approx(matrix.T)
    assert root.times(np.ones(root.size)) == pytest.approx(matrix.sum(axis=1))
