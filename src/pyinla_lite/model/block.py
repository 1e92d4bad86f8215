"""A component with its hyperparameters and constraints: one normalised factor of the latent prior."""

import numpy as np
from scipy import sparse

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import Component
from pyinla_lite.linalg.cholesky import Pattern
from pyinla_lite.linalg.constrained import ConstrainedGaussian, Constraints
from pyinla_lite.linalg.memory import require_constraints
from pyinla_lite.linalg.subspaces import anchors, annihilated, independent, no_rows, unit_rows
from pyinla_lite.priors.hyper import Hyper


class Block:
    """The density exp(K(θ) − ½ xᵀQx) on the subspace Cx = e, in orthonormal coordinates.

    Directions that neither Q nor C restricts are `flat`, and have density 1. `diagonal` is added to Q as a
    real prior. K(θ) = `log_normaliser(θ)` + `constant`; the constant is needed only for the evidence.
    """

    source: "Block | None" = None  # a block whose nodes and θ follow this one's own in `rows`, `cols` and θ

    def __init__(
        self,
        name: str,
        component: Component,
        hypers: tuple[Hyper, ...],
        constr: bool,
        extra: tuple[sparse.csr_array, Array] | None = None,
        diagonal: float = 0.0,
    ) -> None:
        self.name, self.component, self.hypers, self.diagonal = name, component, hypers, diagonal
        self.size = n = component.size
        self.constraints = component.constraints() if constr else no_rows(n)
        self.values = np.zeros(self.constraints.shape[0])
        require_constraints(n, len(self.values) + (0 if extra is None else len(extra[1])))
        if extra is not None:
            self._add(*extra)
        if self.constraints.shape[0] >= n:
            raise InputError(f"Its {len(self.values)} constraints leave nothing of its {n} nodes to fit.")
        own = np.arange(n if diagonal else 0)
        self.rows, self.cols = np.r_[component.rows, own], np.r_[component.cols, own]
        self.null_space = no_rows(n) if diagonal else component.null_space
        self.flat = annihilated(self.null_space, self.constraints)
        self.rank = n - len(self.values) - self.flat.shape[0]
        self._initial = np.array([hyper.initial for hyper in hypers])
        free = [i for i, hyper in enumerate(hypers) if not hyper.fixed]
        self.scaled_by = None if diagonal else component.scaled_by
        self._only_scaled = not free or (free == [self.scaled_by] and not self.values.any())
        usual = constr == component.constrained and extra is None and not diagonal
        self._closed = usual and component.log_determinant(self._initial) is not None

    def _add(self, rows: sparse.csr_array, values: Array) -> None:
        rows, values = sparse.vstack([self.constraints, rows], format="csr"), np.r_[self.values, values]
        kept = independent(rows)
        self.constraints, self.values = rows[kept], values[kept]
        if values.any():
            solution = Constraints(self.constraints, np.empty(0, int)).shortest_solution(self.values)
            if np.abs(rows @ solution - values).max() > 1e-8 * np.abs(values).max():
                raise InputError("Its constraints contradict each other. Is constr=FALSE meant?")

    def precision(self, theta: Array) -> Array:
        """Q(θ) at (`rows`, `cols`)."""
        values = self.component.precision(theta)
        return np.r_[values, np.full(self.size, self.diagonal)] if self.diagonal else values

    def log_normaliser(self, theta: Array) -> float:
        """The part of K that moves with θ."""
        return self._gaussian_normaliser(theta) - self.component.log_orthant(theta)

    def _gaussian_normaliser(self, theta: Array) -> float:
        if self._only_scaled:
            return 0.0 if self.scaled_by is None else self.rank * theta[self.scaled_by] / 2
        if self._closed:
            return float(self.component.log_determinant(theta) or 0.0) / 2
        return self._factorised(theta)

    def slope(self, theta: Array, k: int) -> tuple[Array, float]:
        """dQ/dθₖ and dK/dθₖ."""
        if k == self.scaled_by and not self.values.any():
            return self.precision(theta), self.rank / 2
        step = 1e-4 * np.eye(len(theta))[k]
        change = self.log_normaliser(theta + step) - self.log_normaliser(theta - step)
        return (self.precision(theta + step) - self.precision(theta - step)) / 2e-4, change / 2e-4

    @cached_property
    def constant(self) -> float:
        """K(θ) − `log_normaliser(θ)`."""
        if not (self._only_scaled or self._closed):
            return 0.0
        return self._factorised(self._initial) - self._gaussian_normaliser(self._initial)

    def typical_variance(self) -> float:
        """The mean prior variance at the initial θ, apart from the flat directions."""
        pattern, constraints = self._subspace
        values = pattern.assemble(self.precision(self._initial))
        return float(ConstrainedGaussian(pattern, values, constraints).variances.mean())

    @cached_property
    def _subspace(self) -> tuple[Pattern, Constraints]:
        flat, gauge = self.flat, self.component.gauge
        flat = flat if gauge is None else flat @ sparse.diags_array(1.0 * gauge)
        rows = sparse.vstack([self.constraints, unit_rows(flat)], format="csr")
        pattern = Pattern(self.size, self.rows, self.cols, order=self.component.order)
        return pattern, Constraints(rows, anchors(self.null_space, gauge))

    def _factorised(self, theta: Array) -> float:
        pattern, constraints = self._subspace
        values = pattern.assemble(self.precision(theta))
        field = ConstrainedGaussian(pattern, values, constraints)
        total = field.log_determinant - self.rank * LOG_2PI
        if self.values.any():
            mean = constraints.shortest_solution(np.r_[self.values, np.zeros(self.flat.shape[0])])
            mean -= field.solve(pattern.multiply(values, mean))
            total += mean @ pattern.multiply(values, mean)
        return total / 2
