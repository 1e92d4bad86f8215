"""`copy=`: another term's field, times β."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import LOG_2PI, Array
from pyinla_lite._cached import cached_property
from pyinla_lite.latent.base import Component
from pyinla_lite.linalg.subspaces import no_rows
from pyinla_lite.model.block import Block
from pyinla_lite.priors.hyper import Hyper, identity

_TIGHTNESS = 1e6  # the source's prior variance over the noise's


class Copy(Component):
    """The nodes and labels of another component. Its block supplies the precision."""

    hypers = (Hyper("beta", "Beta for {}", "Beta_intern for {}", identity, "normal", (1.0, 10.0), 1.0, True),)
    scaled_by = None

    def __init__(self, source: Component) -> None:
        super().__init__(source.labels, sparse.eye_array(source.size))
        self.source, self.outputs, self.gauge = source, source.outputs, np.zeros(source.size, bool)

    @property
    def ids(self) -> pd.Index:
        return self.source.ids

    @cached_property
    def keys(self) -> pd.Index:
        return self.source.keys


class CopyBlock(Block):
    """x* given the source's x is N(βx, I/κ). It reads θ = (β, the source's θ), and spans the nodes (x*, x).

    Unless `noise` fixes it, κ is 10⁶ over the source's prior variance and follows the source's precision. The
    copy is then as close, and the arithmetic as well conditioned, in any units.
    """

    def __init__(self, name: str, source: Block, hypers: tuple[Hyper, ...], noise: float | None) -> None:
        self.name, self.source, self.hypers, self.diagonal = name, source, hypers, 0.0
        self.component, self.size, self.rank = Copy(source.component), source.size, source.size
        self.constraints = self.null_space = self.flat = no_rows(self.size)
        self.values, self.scaled_by = np.empty(0), None
        own = np.arange(self.size)
        self.rows, self.cols = np.r_[own, own + self.size, own + self.size], np.r_[own, own, own + self.size]
        self._log_noise = np.log(noise or _TIGHTNESS / source.typical_variance())
        self._initial = np.array([hyper.initial for hyper in (*hypers, *source.hypers)])
        self._follows = np.zeros(len(self._initial))
        scales = [k for k, hyper in enumerate(source.hypers) if hyper.units]
        if scales and noise is None:
            self._follows[1 + scales[0]] = -2 / source.hypers[scales[0]].units

    def _log_precision(self, theta: Array) -> float:
        return self._log_noise + self._follows @ (theta - self._initial)

    def precision(self, theta: Array) -> Array:
        beta = theta[0]
        return np.repeat(np.exp(self._log_precision(theta)) * np.array([1, -beta, beta**2]), self.size)

    def log_normaliser(self, theta: Array) -> float:
        return self.size * self._log_precision(theta) / 2

    def slope(self, theta: Array, k: int) -> tuple[Array, float]:
        if k:
            return self._follows[k] * self.precision(theta), self._follows[k] * self.size / 2
        return np.repeat(np.exp(self._log_precision(theta)) * np.array([0, -1, 2 * theta[0]]), self.size), 0.0

    @cached_property
    def constant(self) -> float:
        return -self.size * LOG_2PI / 2
