"""Independent effects."""

import pandas as pd
from scipy import sparse

from pyinla_lite.latent.base import COMPONENTS, Component


@COMPONENTS.register("iid")
class Iid(Component):
    """Q = τI."""

    def __init__(self, values: pd.Index) -> None:
        super().__init__(values, sparse.eye_array(len(values)))
