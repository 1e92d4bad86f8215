"""Our Cholesky beside CHOLMOD's, on one core, each with its own ordering and its analysis already done."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from pyinla_lite import Graph
from pyinla_lite._threads import numerics
from pyinla_lite.latent.base import Component
from pyinla_lite.latent.besag import Besag
from pyinla_lite.latent.rw2d import ThinPlate
from pyinla_lite.linalg.cholesky import Pattern
from validation.benchmark.timing import best_time, header, plus_identity, row
from validation.cases import SHARED


def _fields() -> Iterator[tuple[str, Component]]:
    if (SHARED / "data" / "spain.graph").exists():
        yield "Spain, ICAR", Besag(Graph.read(SHARED / "data" / "spain.graph"), scale_model=True)
    for side in (200, 500):
        yield f"{side} × {side}, RW2D", ThinPlate(side, side)


def _cholmod(matrix: sparse.csc_matrix, mode: str) -> float:
    """Milliseconds, with the better of AMD and METIS; NaN without scikit-sparse 0.4."""
    try:
        from sksparse.cholmod import analyze
    except ImportError:
        return np.nan
    factors = (analyze(matrix, mode=mode, ordering_method=method) for method in ("amd", "metis"))
    with threadpool_limits(1):  # it brings a BLAS of its own
        return 1e3 * min(best_time(partial(factor.cholesky_inplace, matrix), 20, 2) for factor in factors)


def main() -> None:
    header(
        "Precision",
        "Ours, ms",
        "CHOLMOD simplicial",
        "CHOLMOD supernodal",
        "Selected inverse, in factorisations",
    )
    for name, field in _fields():
        matrix = plus_identity(field)
        lower = sparse.tril(matrix, format="coo")
        pattern = Pattern(field.size, lower.row, lower.col, "numba", field.order)
        values = pattern.assemble(lower.data)
        with numerics(1):
            inverse = best_time(pattern.factorise(values).selected_inverse, 20, 3)
            ours = best_time(partial(pattern.factorise, values), 20, 3)
            row(
                name,
                1e3 * ours,
                _cholmod(matrix, "simplicial"),
                _cholmod(matrix, "supernodal"),
                inverse / ours,
            )
