"""Correlation as a function of u = distance / range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._options import choice, number
from pyinla_lite.errors import InputError

MODELS = ("exponential", "gaussian", "spherical", "matern")


@dataclass(frozen=True)
class Correlation:
    """exp(−u), exp(−u²), 1 − 1.5u + 0.5u³ below u = 1, or Matérn's 2^(1−ν) sᵛ Kᵥ(s)/Γ(ν) with s = √(2ν) u."""

    model: str
    nu: float = 0.5

    @classmethod
    def named(cls, model: str, nu: Any = None) -> "Correlation":
        """Check a user's choice. Matérn's smoothness ν is 3/2 unless it is given."""
        if choice(model, "covariance model", MODELS) != "matern":
            if nu is not None:
                raise InputError("nu applies only to model='matern'.")
            return cls(model)
        nu = 1.5 if nu is None else number(nu, "nu", 0.1)
        if nu > 10:
            raise InputError(f"nu must be at most 10, not {nu:g}. Its limit is model='gaussian'.")
        return cls(model, nu)

    @property
    def smooth(self) -> bool:
        """Whether it is flatter at 0 than the exponential."""
        return self.model == "gaussian" or self.nu > 0.5

    @property
    def nugget(self) -> float:
        """The variance added at each site, without which close sites make the matrix numerically singular."""
        return 1e-6 if self.smooth else 1e-9

    @property
    def reach(self) -> float:
        """The u at which the correlation has fallen to 0.05."""
        u = np.linspace(4, 0, 801)
        return float(np.interp(0.05, self(u), u))

    def __call__(self, u: Array) -> Array:
        u = np.minimum(u, 1e3)
        if self.model == "spherical":
            u = np.minimum(u, 1.0)
            return 1 - u * (1.5 - 0.5 * u * u)
        # Correlations stop at e⁻⁶⁰, because products of smaller ones are subnormal, and slow.
        if self.model == "gaussian":
            return np.exp(-np.minimum(u * u, 60.0))
        s = np.minimum(np.sqrt(2 * self.nu) * u, 60.0)
        if self.nu in (0.5, 1.5, 2.5):
            return np.exp(-s) * (1 if self.nu == 0.5 else 1 + s if self.nu == 1.5 else 1 + s + s * s / 3)
        safe = np.maximum(s, 1e-25)
        bessel = special.k1(safe) if self.nu == 1 else special.kv(self.nu, safe)
        return np.where(s > 0, 2 ** (1 - self.nu) / special.gamma(self.nu) * safe**self.nu * bessel, 1.0)
