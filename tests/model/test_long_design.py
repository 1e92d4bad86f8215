import numpy as np
import pytest
from scipy import sparse

from pyinla_lite._threads import numerics
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.model.design import Design


def test_rows_shared_between_threads_match_dense_algebra_and_one_thread():
    rng, rows, n = np.random.default_rng(0), 60_001, 6
    a = rng.normal(size=(rows, n + 2)) * (rng.random((rows, n + 2)) < 0.4)
    design = Design(sparse.csr_array(a[:, :n]), a[:, n:], np.zeros(rows))
    pattern = Pattern(n, *design.pairs())
    design.attach(pattern.slots)
    assert len(design._halves) == 2
    x, curvature, found = rng.normal(size=n + 2), rng.random(rows), []
    for threads in (1, 2):
        with numerics(threads):
            values = np.zeros(len(pattern))
            border = design.add_gram(curvature, values, None)
            gaussian = ConstrainedGaussian(
                pattern, values, Constraints(no_rows(n), np.empty(0, int)), *border
            )
            variance = design.covariances(gaussian).variance
            found.append(np.r_[design.times(x), design.transposed(curvature), variance])
    variance = (a @ np.linalg.inv(a.T * curvature @ a) * a).sum(axis=1)
    assert found[0] == pytest.approx(np.r_[a @ x, curvature @ a, variance], rel=1e-9, abs=1e-13)
    assert np.array_equal(*found)
