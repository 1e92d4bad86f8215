"""Random walks of first and second order, on any spacing or on a circle."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag
from pyinla_lite.errors import InputError, some
from pyinla_lite.latent.base import COMPONENTS, Component, differences, intrinsic_field, scaled
from pyinla_lite.latent.steps import places, warn_if_uneven


def positions(values: pd.Index) -> Array:
    """Where ordered values lie on a line: numbers as they are, dates in days, categories one apart.

    Periods and numbered text ('week 9') lie at their numbers.
    """
    if isinstance(values, pd.CategoricalIndex):
        return values.codes.astype(float)
    if isinstance(values, pd.DatetimeIndex):
        return np.asarray((values - values[0]) / pd.Timedelta(days=1))
    if (line := places(values)) is None:
        raise InputError(
            f"Its index is text ({some(values, 3)}), which has no order. Use numbers or a Categorical."
        )
    return line


@COMPONENTS.register("rw1")
class RandomWalk(Component):
    """Increments are independent, with variance δ/τ over a gap of δ. `cyclic` joins the ends, at unit gaps."""

    constrained = True
    degree = 1

    def __init__(self, values: pd.Index, scale_model: bool = False, cyclic: bool = False) -> None:
        if not isinstance(values, pd.CategoricalIndex) and pd.api.types.infer_dtype(values) == "string":
            values = values[np.argsort(positions(values))]  # the alphabet has 'week 10' before 'week 9'
        n, where, scale_model = len(values), positions(values), flag(scale_model, "scale.model")
        if isinstance(values, pd.CategoricalIndex):
            warn_if_uneven(values.categories, "The factor that indexes a random walk")
        gaps = np.diff(where)
        if n <= self.degree + flag(cyclic, "cyclic"):
            raise InputError(f"It needs at least {self.degree + 1 + cyclic} distinct values, and has {n}.")
        if (gaps <= 0).any():
            raise InputError("Its values must be rising.")
        if cyclic:
            warn_if_uneven(values, "The index of a cyclic random walk")
            steps, null_space = differences(n, self.degree, cyclic=True), np.ones((1, n))
            structure = scaled(steps.T @ steps, null_space) if scale_model else steps.T @ steps
        else:
            if gaps.min() < (1e-9, 1e-3)[self.degree - 1] * gaps.mean():
                raise InputError(
                    f"Its values are as close as {gaps.min():.2g}, too close for stable arithmetic. "
                    "Bin them with inla.group(x), or round them."
                )
            null_space = np.array([np.ones(n), (where - where.mean()) / where.std()][: self.degree])
            structure = self._structure(gaps)
            if scale_model:
                structure = structure * self._scale(structure, null_space, gaps)
        super().__init__(values, structure, null_space=null_space)

    def _structure(self, gaps: Array) -> sparse.csr_array:
        steps = differences(len(gaps) + 1, 1)
        return steps.T @ sparse.diags_array(1 / gaps) @ steps

    def _scale(self, structure: sparse.csr_array, null_space: Array, gaps: Array) -> float:
        """R-INLA's rule: the geometric mean variance, with each node weighted by the stretch around it."""
        weights = np.r_[gaps[0], (gaps[:-1] + gaps[1:]) / 2, gaps[-1]]
        share, unit = weights / weights.sum(), weights.sum() ** self.degree
        field = intrinsic_field(structure, null_space, np.array([share, np.cumsum(share)][: self.degree]))
        return unit * np.exp(weights @ np.log(field.variances / unit) / (gaps.mean() * len(weights)))


@COMPONENTS.register("rw2")
class SecondOrderWalk(RandomWalk):
    """Changes of slope are independent, with variance (δᵢ + δᵢ₊₁)/(2τ) (Lindgren and Rue 2008).

    The sum is constrained to zero; the linear trend has a flat prior.
    """

    degree = 2

    def _structure(self, gaps: Array) -> sparse.csr_array:
        bends = differences(len(gaps), 1) @ sparse.diags_array(1 / gaps) @ differences(len(gaps) + 1, 1)
        return bends.T @ sparse.diags_array(2 / (gaps[:-1] + gaps[1:])) @ bends
