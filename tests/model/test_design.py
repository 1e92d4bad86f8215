import numpy as np
import pytest
from scipy import sparse

from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.model.design import Design


@pytest.mark.parametrize("basis", [None, np.array([[1.0, -3.0], [0.0, 0.5]])])
@pytest.mark.parametrize("count", [40, 60_000])
def test_the_kernels_match_dense_algebra(count, basis):
    rng, n = np.random.default_rng(0), 12
    z = rng.normal(size=(count, n)) * (rng.random((count, n)) < 0.2)
    design = Design(sparse.csr_array(z), rng.normal(size=(count, 2)), np.zeros(count))
    a, curvature, x = np.c_[z, design.x], rng.random(count), rng.normal(size=n + 2)
    np.testing.assert_allclose(design.times(x), a @ x, atol=1e-12)
    np.testing.assert_allclose(design.transposed(curvature), curvature @ a, atol=1e-9)

    pattern = Pattern(n, *design.pairs())
    design.attach(pattern.slots)
    values = 1.0 * (pattern.rows == pattern.cols)
    border = design.add_gram(curvature, values, basis)
    gaussian = ConstrainedGaussian(pattern, values, Constraints(no_rows(n), np.empty(0, int)), *border, basis)
    precision = (a.T * curvature) @ a + np.diag(np.arange(n + 2) < n)
    with_x, found = a @ np.linalg.inv(precision), design.covariances(gaussian)
    assert gaussian.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])
    np.testing.assert_allclose(found.variance, (with_x * a).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(found.with_node, with_x[z.nonzero()], atol=1e-12)
    np.testing.assert_allclose(found.with_dense, with_x[:, n:], atol=1e-12)
