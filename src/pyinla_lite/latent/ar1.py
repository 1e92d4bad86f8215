"""The stationary autoregression of order one."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite._options import flag
from pyinla_lite.errors import InputError
from pyinla_lite.latent.base import COMPONENTS, Component
from pyinla_lite.priors.hyper import Hyper, correlation, precision


@COMPONENTS.register("ar1")
class Ar1(Component):
    """Cov(xᵢ, xⱼ) = ρ^|i − j|/τ, with θ = (log τ, log((1 + ρ)/(1 − ρ))). τ is the marginal precision.

    `cyclic` makes Q the circulant τ/(1 − ρ²) · (−ρ, 1 + ρ², −ρ).
    """

    hypers: tuple[Hyper, ...] = (
        precision(),
        Hyper("rho", "Rho for {}", "Rho_intern for {}", correlation, "normal", (0.0, 0.15), 2.0),
    )
    in_steps = True

    def __init__(self, values: pd.Index, cyclic: bool = False) -> None:
        n, self.cyclic = len(values), flag(cyclic, "cyclic")
        if self.cyclic and n < 3:
            raise InputError(f"A cycle needs at least 3 distinct values, and it has {n}.")
        before = np.arange(n if self.cyclic else n - 1)
        links = sparse.coo_array((np.ones(len(before)), ((before + 1) % n, before)), shape=(n, n))
        links = links + links.T
        super().__init__(values, sparse.eye_array(n), sparse.diags_array(links.sum(axis=1) - 1), links)

    def coefficients(self, theta: Array) -> tuple[float, ...]:
        rho, innovation = np.tanh(theta[1] / 2), np.exp(theta[0]) * np.cosh(theta[1] / 2) ** 2
        return innovation, innovation * rho**2, -innovation * rho

    def log_determinant(self, theta: Array) -> float:
        n, gain = self.size, 2 * np.log(np.cosh(theta[1] / 2))
        if self.cyclic:
            return n * (theta[0] + gain) + 2 * np.log1p(-(np.tanh(theta[1] / 2) ** n))
        return n * theta[0] + (n - 1) * gain
