import numpy as np
import pytest

from pyinla_lite import Graph, inla
from pyinla_lite.linalg.entries import distinct_entries


@pytest.mark.parametrize(("n", "count"), [(0, 0), (4, 0), (1, 3), (7, 200), (60, 300)])
def test_entries_match_a_dense_mask(n, count):
    given = np.random.default_rng(n).integers(max(n, 1), size=(2, count))
    rows, cols, diagonal, slots = distinct_entries(n, *given)
    mask = np.eye(n, dtype=bool)
    mask[given.max(axis=0), given.min(axis=0)] = True
    assert np.array_equal([rows, cols], np.nonzero(mask))
    assert np.array_equal([rows[diagonal], cols[diagonal]], [np.arange(n)] * 2)
    assert np.array_equal([cols[slots], rows[slots]], np.sort(given, axis=0))


def test_one_map_is_dissected_once_for_its_scaling_its_fit_and_its_evidence(monkeypatch):
    import pymetis

    calls, dissect = [], pymetis.nested_dissection
    monkeypatch.setattr(pymetis, "nested_dissection", lambda graph: calls.append(1) or dissect(graph))
    g = Graph.lattice(6, 6)
    data = {"area": np.arange(g.n) + 1, "y": np.random.default_rng(0).poisson(3, g.n)}
    assert np.isfinite(inla("y ~ f(area, model='bym2', graph=g)", data, "poisson", env={"g": g}).mlik)
    assert len(calls) == 1
