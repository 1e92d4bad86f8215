"""A seasonal pattern that may drift."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._options import flag, whole
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component, scale_factor


@COMPONENTS.register("seasonal")
class Seasonal(Component):
    """The sums of m = `season_length` consecutive nodes are independent N(0, 1/τ).

    The m − 1 patterns that repeat exactly and sum to zero have a flat prior. `scale_model` takes its factor
    from the whole seasons alone, as R-INLA does.
    """

    in_steps = True

    def __init__(self, values: pd.Index, season_length: int, scale_model: bool = False) -> None:
        n, m = len(values), whole(season_length, "season.length", 2)
        if n <= m:
            raise InputError(f"It has {n} values, and needs more than one season of {m}.")
        factor = scale_factor(*_structure(n - n % m, m)) if flag(scale_model, "scale.model") else 1.0
        structure, patterns = _structure(n, m)
        super().__init__(values, factor * structure, null_space=patterns)


def _structure(n: int, m: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """SᵀS and its null space."""
    sums = sparse.diags_array([1.0] * m, offsets=range(m), shape=(n - m + 1, n), format="csr")
    phases = sparse.csr_array((np.ones(n), (np.arange(n) % m, np.arange(n))))
    return sums.T @ sums, phases[1:] - phases[:-1]
