"""What a latent component is."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._registry import Registry
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.memory import require_factor
from pyinla_lite.linalg.subspaces import anchors, no_rows
from pyinla_lite.priors.hyper import Hyper, precision


class Component:
    """A Gaussian field with precision Q(θ). The options of `f()` are the constructor's arguments.

    These argument names are filled in for it: `values` gets the distinct index values as a `pd.Index`,
    `graph` gets a `Graph`, and `coords` gets one row of coordinates for each row of data. A field over
    space and time also takes `time`, the distinct values of that column, and sets `times`.
    `coords_text` gets the coordinates as written, and `memory` a dict that is kept for new data.

    Q(θ) is the sum of `coefficients(θ)[k]` times `matrices[k]`. A component that is not of that form sets
    `rows` and `cols` itself and overrides `precision`.
    """

    hypers: tuple[Hyper, ...] = (precision(),)
    constrained = False  # the default of `constr`
    scaled_by: int | None = 0  # the hyperparameter θ with Q ∝ e^θ, if there is one
    notes: tuple[str, ...] = ()  # for the summary
    gauge: Array | None = None  # marks the nodes on which the null space does not move with θ
    placement: Array | None = None  # each data row's position in `labels`, if `coords` decides it
    outputs: sparse.csr_array | None = None  # the field that rows see and tables show, if not x itself
    bounded: Array | None = None  # the nodes on which the field is conditioned to be at least 0
    in_steps = False  # whether `values` are taken as one step apart, so that skipped ones must be put in
    times: pd.Index | None = None  # the field is repeated at each of these
    order: Array | None = None  # a fill-reducing order, if the structure offers one

    def __init__(self, labels: pd.Index, *matrices: Any, null_space: Any = None) -> None:
        self.labels = labels  # of the first nodes, which are those that rows can refer to
        self.size: int = matrices[0].shape[0]
        self.null_space = no_rows(self.size) if null_space is None else sparse.csr_array(null_space)
        lower = [sparse.tril(matrix, format="coo") for matrix in matrices]
        self.rows = np.concatenate([part.row for part in lower])
        self.cols = np.concatenate([part.col for part in lower])
        self._entries = [part.data for part in lower]

    @property
    def ids(self) -> pd.Index:
        """The ID of each row of the summary."""
        return self.labels

    @cached_property
    def keys(self) -> pd.Index:
        """A distinct key for each node, which stays the same when levels are added."""
        ids = self.ids if self.outputs is None else numbered(self.size)
        codes = pd.factorize(ids)[0]
        return pd.MultiIndex.from_arrays([np.asarray(ids), pd.Series(codes).groupby(codes).cumcount()])

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        """The multiplier of each matrix."""
        return (np.exp(theta[0]),)

    def precision(self, theta: Array) -> Array:
        """Q(θ) at (`rows`, `cols`), one triangle. Entries that repeat are added up."""
        return np.concatenate([c * e for c, e in zip(self.coefficients(theta), self._entries, strict=True)])

    def constraints(self) -> sparse.csr_array:
        """The rows that `constr=TRUE` sets to zero."""
        return sparse.csr_array(np.ones((1, self.size)))

    def log_determinant(self, theta: Array) -> float | None:
        """log pdet Q(θ) under the default of `constr`, up to a constant, if it has a closed form."""
        return None

    def log_orthant(self, theta: Array) -> float:
        """log P(every `bounded` node ≥ 0) under the Gaussian field."""
        return 0.0


COMPONENTS: Registry[Callable[..., Component]] = Registry("model", "pyinla_lite.latent")


def numbered(n: int) -> pd.Index:
    """The labels 1..n."""
    return pd.RangeIndex(1, n + 1)


def differences(n: int, order: int, cyclic: bool = False) -> sparse.csr_array:
    """The matrix of first or second differences."""
    stencil, start = [(-1.0, 1.0), (1.0, -2.0, 1.0)][order - 1], np.arange(n if cyclic else n - order)
    where = np.repeat(start, order + 1), (start[:, None] + np.arange(order + 1)).ravel() % n
    return sparse.csr_array((np.tile(stencil, len(start)), where), shape=(len(start), n))


def intrinsic_field(
    structure: Any, null_space: Any, constraints: Any = None, order: Array | None = None
) -> ConstrainedGaussian:
    """The field with precision `structure`, given that the constraints (by default its null space) are 0."""
    lower, null_space = sparse.tril(structure, format="coo"), sparse.csr_array(null_space)
    pattern = Pattern(structure.shape[0], lower.row, lower.col, order=order)
    rows = null_space if constraints is None else sparse.csr_array(constraints)
    require_factor(pattern, 2 * rows.shape[0])
    return ConstrainedGaussian(pattern, pattern.assemble(lower.data), Constraints(rows, anchors(null_space)))


def scale_factor(structure: Any, null_space: Any, order: Array | None = None) -> float:
    """The geometric mean of the variances under `structure`."""
    return float(np.exp(np.log(intrinsic_field(structure, null_space, order=order).variances).mean()))


def scaled(structure: Any, null_space: Any, order: Array | None = None) -> sparse.csr_array:
    """`structure` scaled so that its variances have a geometric mean of 1 (Sørbye and Rue 2014)."""
    return structure * scale_factor(structure, null_space, order)
