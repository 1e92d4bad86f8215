"""The models of `control.group`: how a field's copies are tied to each other. Each has unit scale."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.latent.ar1 import Ar1
from pyinla_lite.latent.base import Component, numbered
from pyinla_lite.latent.besag import Besag
from pyinla_lite.latent.iid import Iid
from pyinla_lite.latent.rw import RandomWalk, SecondOrderWalk
from pyinla_lite.linalg.memory import require_entries
from pyinla_lite.priors.hyper import Hyper, precision
from pyinla_lite.spatial.graph import Graph

_RHO = "rho", "GroupRho for {}", "Group rho_intern for {}"
_UNIT = replace(
    precision(initial=0.0),
    name="GroupPrec for {}",
    internal_name="Group prec_intern for {}",
    fixed=True,
    units=0.0,
)


def _common_correlation(count: int, theta: Array) -> Array:
    return 1 - count / (np.exp(theta) + count - 1)


class Exchangeable(Component):
    """G groups with variance 1 and a common correlation ρ, with θ = log((1 + (G − 1)ρ)/(1 − ρ)).

    Q = (I − (1 − e^−θ) 11ᵀ/G)/(1 − ρ).
    """

    scaled_by = None

    def __init__(self, values: pd.Index) -> None:
        count = len(values)
        self.hypers = (Hyper(*_RHO, partial(_common_correlation, count), "normal", (0.0, 0.2), 1.0),)
        require_entries(count * count, f"an exchangeable model of {count:,} groups")
        super().__init__(values, sparse.eye_array(count), sparse.coo_array(np.ones((count, count))))

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        within = 1 + np.expm1(theta[0]) / self.size
        return within, within * np.expm1(-theta[0]) / self.size

    def log_determinant(self, theta: Array) -> float:
        return self.size * np.log1p(np.expm1(theta[0]) / self.size) - theta[0]


class UnitAr1(Ar1):
    """`ar1` with τ = 1."""

    hypers = (replace(Ar1.hypers[1], name=_RHO[1], internal_name=_RHO[2]),)
    scaled_by = None

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        return super().coefficients(np.r_[0.0, theta])

    def log_determinant(self, theta: Array) -> float:
        return super().log_determinant(np.r_[0.0, theta])


class UnitIid(Iid):
    """Independent groups."""

    hypers = (_UNIT,)


class UnitWalk(RandomWalk):
    """`rw1` at unit steps, scaled by default."""

    hypers = (_UNIT,)
    in_steps = True

    def __init__(self, values: pd.Index, scale_model: bool = True, cyclic: bool = False) -> None:
        super().__init__(numbered(len(values)), scale_model, cyclic)
        self.labels = values


class UnitSecondOrderWalk(UnitWalk, SecondOrderWalk):
    """`rw2` at unit steps, scaled by default."""


class UnitBesag(Besag):
    """`besag`, scaled by default."""

    hypers = (_UNIT,)

    def __init__(self, graph: Graph, scale_model: bool = True) -> None:
        super().__init__(graph, scale_model)


GROUP_MODELS: dict[str, Callable[..., Component]] = {
    "exchangeable": Exchangeable,
    "ar1": UnitAr1,
    "iid": UnitIid,
    "rw1": UnitWalk,
    "rw2": UnitSecondOrderWalk,
    "besag": UnitBesag,
}
