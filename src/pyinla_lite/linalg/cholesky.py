"""The one interface to sparse factorisation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array, floats, kernel
from pyinla_lite._blocks import blank
from pyinla_lite._cached import cached_property
from pyinla_lite._threads import thread_map
from pyinla_lite.errors import FitError, unknown
from pyinla_lite.linalg import blas, multifrontal
from pyinla_lite.linalg.entries import distinct_entries
from pyinla_lite.linalg.ordering import fill_reducing_order
from pyinla_lite.linalg.symbolic import Symbolic, analyse

BACKENDS = ("auto", "numba", "cholmod")


_analysed: ContextVar[list["Pattern"] | None] = ContextVar("analysed", default=None)


@contextmanager
def shared_analyses(*analysed: "Pattern") -> Iterator[None]:
    """Let equal patterns be ordered and analysed once, such as those of a field and of its scaling."""
    token = _analysed.set(list(analysed))
    try:
        yield
    finally:
        _analysed.reset(token)


class NotPositiveDefinite(FitError):
    """A matrix that had to be positive definite was not."""


@kernel
def _symmetric_product(rows: Array, cols: Array, values: Array, x: Array, out: Array) -> None:
    for e in range(len(values)):
        i, j = rows[e], cols[e]
        out[i] += values[e] * x[j]
        if i != j:
            out[j] += values[e] * x[i]


class Pattern:
    """The sparsity pattern of a symmetric n × n matrix: one triangle, with the whole diagonal.

    A matrix on the pattern is a vector with one value for each of (`rows`, `cols`). The entries given may
    repeat and lie in either triangle; `slots` says where each of them went.
    """

    def __init__(
        self, n: int, rows: Array, cols: Array, backend: str = "auto", order: Array | None = None
    ) -> None:
        if backend not in BACKENDS:
            raise unknown("back end", backend, BACKENDS)
        self.n, self.backend, self._order = n, backend, order
        self._dissected: dict[bytes, Array] = {}
        self.rows, self.cols, self.diagonal, self.slots = distinct_entries(n, rows, cols)

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's analysis cannot be sent to another process. It is made again on first use.
        return {key: value for key, value in vars(self).items() if key != "_panels"}

    def __len__(self) -> int:
        return len(self.rows)

    def assemble(self, given: Array) -> Array:
        """The matrix on the pattern that has these values at the entries given to the constructor."""
        return np.bincount(self.slots, given, len(self))

    @cached_property
    def symbolic(self) -> Symbolic:
        """The ordering and the supernodal tree."""
        known, order = _analysed.get(), self._order
        for other in known or ():
            self._dissected = other._dissected
            same = np.array_equal(other.rows, self.rows) and np.array_equal(other.cols, self.cols)
            if same and other._order is order and "symbolic" in vars(other):
                return other.symbolic
        if order is None:
            order = fill_reducing_order(self.n, self.rows, self.cols, self._dissected)
        if known is not None:
            known.append(self)
        return analyse(self.n, self.rows, self.cols, order)

    @cached_property
    def _pivots(self) -> Array:
        f = self.symbolic.fronts
        owner = np.repeat(np.arange(len(f.first) - 1), np.diff(f.first))
        return f.panel_start[owner] + (np.arange(self.n) - f.first[owner]) * (np.diff(f.row_start)[owner] + 1)

    @cached_property
    def _rank(self) -> Array:
        return np.argsort(self.symbolic.order)

    @cached_property
    def _columns(self) -> list[Any]:
        """Each branch's columns as a few slices, then the columns of the trunk above them."""
        first, found, above = self.symbolic.fronts.first, [], np.ones(self.n, bool)
        for nodes in self.symbolic.stages[0]:
            subtrees = np.split(nodes, np.flatnonzero(np.diff(nodes) > 1) + 1) if len(nodes) else []
            found.append([slice(first[run[0]], first[run[-1] + 1]) for run in subtrees])
            for columns in found[-1]:
                above[columns] = False
        return [*found, np.flatnonzero(above)]

    @cached_property
    def _panels(self) -> Callable[[Array], Array | None]:
        if self.backend == "cholmod":
            from pyinla_lite.linalg.cholmod import Cholmod

            return Cholmod(self.symbolic, self.rows, self.cols).panels
        return self._own_panels

    def _own_panels(self, values: Array) -> Array | None:
        tree = self.symbolic
        panels, stack = blank(tree.fronts.panel_start[-1]), blank(tree.stack_size + 1)

        def run(nodes: Array) -> bool:
            return multifrontal.factorise(nodes, tree.fronts, values, panels, stack, blas.scratch())

        return panels if all(all(thread_map(run, parts)) for parts in tree.stages) else None

    def factorise(self, values: Array) -> "Cholesky":
        """Factor the matrix with these values, or raise `NotPositiveDefinite`."""
        panels = self._panels(floats(values)) if self.n else np.empty(0)
        if panels is not None:
            log_determinant = 2 * float(np.log(panels[self._pivots]).sum()) if self.n else 0.0
            if np.isfinite(log_determinant):
                return Cholesky(self, panels, log_determinant)
        raise NotPositiveDefinite("The precision matrix is not positive definite.")

    def multiply(self, values: Array, x: Array) -> Array:
        """The matrix with these values, times the vector x."""
        out = np.zeros(self.n)
        _symmetric_product(self.rows, self.cols, values, x, out)
        return out


class Cholesky:
    """The factor of H = PᵀLLᵀP. It is never changed, so threads can share it."""

    def __init__(self, pattern: Pattern, panels: Array, log_determinant: float) -> None:
        self.pattern = pattern
        self.log_determinant = log_determinant
        self._panels = panels

    def _sweep(self, sweep: Callable[..., None], x: Array, nodes: Array) -> None:
        tree, columns = self.pattern.symbolic, x.size // len(x)
        work = np.empty(tree.tallest_panel * columns)
        sweep(nodes, tree.fronts, self._panels, x.reshape(-1), columns, work, blas.scratch())

    def _forward(self, x: Array) -> None:
        branches, *trunk = self.pattern.symbolic.stages
        if not trunk:
            for nodes in branches:
                self._sweep(multifrontal.forward, x, nodes)
            return
        *runs, above = self.pattern._columns

        def run(b: int) -> Array:
            # Branches all add to the trunk's rows, so each works apart and the sums are taken in order.
            own = np.zeros(x.shape)
            for rows in runs[b]:
                own[rows] = x[rows]
            self._sweep(multifrontal.forward, own, branches[b])
            for rows in runs[b]:
                x[rows] = own[rows]
            return own[above]

        x[above] += sum(thread_map(run, range(len(branches))))
        for nodes in chain(*trunk):
            self._sweep(multifrontal.forward, x, nodes)

    def _backward(self, x: Array) -> Array:
        for parts in reversed(self.pattern.symbolic.stages):
            thread_map(partial(self._sweep, multifrontal.backward, x), parts)
        return x.take(self.pattern._rank, axis=0)

    def whiten(self, b: Array) -> Array:
        """L⁻¹Pb, the transpose of `correlate`."""
        if not b.size:
            return np.zeros(b.shape)
        x = floats(b.take(self.pattern.symbolic.order, axis=0))
        self._forward(x)
        return x

    def solve(self, b: Array) -> Array:
        """H⁻¹b, for a vector or for the columns of a matrix."""
        return self._backward(self.whiten(b)) if b.size else np.zeros(b.shape)

    def correlate(self, z: Array) -> Array:
        """PᵀL⁻ᵀz, which turns columns of standard normals into draws from N(0, H⁻¹)."""
        return self._backward(np.array(z, float, order="C")) if z.size else np.zeros(z.shape)

    def selected_inverse(self) -> Array:
        """The entries of H⁻¹ on the pattern."""
        out = np.empty(len(self.pattern))
        if not self.pattern.n:
            return out
        tree = self.pattern.symbolic
        stack = blank(tree.stack_size + 1)

        def run(nodes: Array) -> None:
            panel, work = np.empty((2, tree.largest_panel))
            multifrontal.invert(nodes, tree.fronts, self._panels, stack, panel, work, blas.scratch(), out)

        for parts in reversed(tree.stages):
            thread_map(run, parts)
        return out
