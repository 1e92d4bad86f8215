import numpy as np
import pytest
from scipy import linalg, sparse

from pyinla_lite.linalg.subspaces import anchors, annihilated, kernel_basis


def same_span(rows, columns):
    return rows.shape[0] == columns.shape[1] and np.allclose(
        np.linalg.pinv(rows.toarray()) @ rows.toarray(), columns @ columns.T, atol=1e-7
    )


@pytest.mark.parametrize("n", [30, 260])
@pytest.mark.parametrize("crowded", [False, True])
def test_annihilated_is_the_null_space(n, crowded):
    rng = np.random.default_rng(0)
    chain = np.diff(np.eye(n), axis=0) * rng.uniform(0.5, 2, (n - 1, 1))
    operator = np.delete(chain, [0, 3, 11], axis=0)
    operator = np.r_[operator, rng.normal(size=(2 * crowded, n))]
    found = annihilated(sparse.eye_array(n, format="csr"), sparse.csr_array(operator))
    assert same_span(found, linalg.null_space(operator))


def test_kernel_basis_and_anchors():
    rows = sparse.csr_array(np.random.default_rng(0).normal(size=(3, 9)))
    assert same_span(kernel_basis(rows), linalg.null_space(rows.toarray()))
    assert np.linalg.matrix_rank(rows.toarray()[:, anchors(rows)]) == 3
