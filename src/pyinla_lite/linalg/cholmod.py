"""The CHOLMOD back end, through scikit-sparse 0.4 or 0.5.

CHOLMOD has no selected inverse. It factors the matrix in our order, and its L is laid into our panels,
so solves, draws and the selected inverse are shared with the numba back end.
"""

import threading

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.symbolic import Symbolic


class Cholmod:
    """Refactor one pattern with CHOLMOD."""

    def __init__(self, symbolic: Symbolic, rows: Array, cols: Array) -> None:
        try:
            from sksparse import cholmod
        except ImportError as error:
            raise InputError(
                "The 'cholmod' back end needs scikit-sparse: install SuiteSparse's headers, then "
                "pyinla_lite with its [cholmod] extra. The default back end needs neither."
            ) from error
        self._library, self._fronts, self._lock = cholmod, symbolic.fronts, threading.Lock()
        n, rank = len(symbolic.order), np.argsort(symbolic.order)
        i, j = rank[rows], rank[cols]
        where = (np.maximum(i, j).astype(np.int32), np.minimum(i, j).astype(np.int32))
        self._matrix = sparse.csc_matrix((np.arange(1.0, len(i) + 1), where), shape=(n, n))
        self._source = self._matrix.data.astype(np.int64) - 1
        self._placement: tuple[Array, Array] | None = None
        self._legacy = hasattr(cholmod, "analyze")
        if self._legacy:
            self._factor = cholmod.analyze(self._matrix, ordering_method="natural")
        else:
            self._factor = cholmod.CholeskyFactor(self._matrix, lower=True, order=None)

    def _place(self, lower: sparse.csc_matrix) -> tuple[Array, Array]:
        """Which entries of CHOLMOD's L we keep (it pads with zeros of its own), and where each one goes."""
        f, n = self._fronts, lower.shape[0]
        supernodes, height = np.arange(len(f.first) - 1), np.diff(f.row_start)
        col = np.repeat(np.arange(n), np.diff(lower.indptr))
        owner = np.repeat(supernodes, np.diff(f.first))[col]
        ours, theirs = np.repeat(supernodes, height) * n + f.rows, owner * n + lower.indices
        found = np.minimum(np.searchsorted(ours, theirs), len(ours) - 1)
        target = f.panel_start[owner] + (col - f.first[owner]) * height[owner] + found - f.row_start[owner]
        kept = np.flatnonzero(ours[found] == theirs)
        return kept, target[kept]

    def panels(self, values: Array) -> Array | None:
        """L in our supernodal storage, or None if the matrix is not positive definite."""
        with self._lock:
            self._matrix.data[:] = values[self._source]
            try:
                if self._legacy:
                    lower = self._factor.cholesky(self._matrix).L()
                else:
                    self._factor.factorize(self._matrix)
                    lower = self._factor.get_factor(kind="LL", lower=True)
            except self._library.CholmodNotPositiveDefiniteError:
                return None
            if self._placement is None:
                self._placement = self._place(lower)
        kept, target = self._placement
        panels = np.zeros(self._fronts.panel_start[-1])
        panels[target] = lower.data[kept]
        return panels
