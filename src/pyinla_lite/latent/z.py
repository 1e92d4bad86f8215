"""The classical mixed-model term Zu."""

from typing import Any

import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, numbered
from pyinla_lite.latent.generic import Generic, as_matrix


@COMPONENTS.register("z")
class MixedEffect(Generic):
    """Index i gets row i of Zu, exactly, with u ~ N(0, (τC)⁻¹) and C = I unless `Cmatrix` is given.

    The summary lists Zu, then u. `constr` acts on u.
    """

    def __init__(self, Z: Any, Cmatrix: Any = None) -> None:
        design = as_matrix(Z, "Z")
        n, m = design.shape
        super().__init__(sparse.eye_array(m) if Cmatrix is None else Cmatrix)
        if self.size != m:
            raise InputError(f"Z has {m} columns, but Cmatrix has {self.size}.")
        self.labels = numbered(n)
        self.outputs = sparse.vstack([design, sparse.eye_array(m)], format="csr")

    @property
    def ids(self) -> pd.Index:
        return numbered(len(self.labels) + self.size)
