"""What a family is, and the observations that it reads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import choice
from pyinla_lite._registry import Registry
from pyinla_lite.likelihoods.links import LINKS, Derivatives, Link
from pyinla_lite.priors.hyper import Hyper

Problems: TypeAlias = Iterator[tuple[Array, str]]
"""Masks of offending rows, each with what is wrong there."""


@dataclass(frozen=True)
class Response:
    """A response with more than one number a row, such as a time with its censoring code."""

    y: Array
    extra: dict[str, Array]


@dataclass(frozen=True)
class Observations:
    """The response and its companions, one value a row. `extra` holds the other columns of a `Response`."""

    y: Array
    E: Array
    Ntrials: Array
    scale: Array
    extra: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, y: Any, E: Any = 1.0, Ntrials: Any = 1.0, scale: Any = 1.0, **extra: Any) -> "Observations":
        """Observations from numbers or arrays; a single number stands for every row."""
        y = np.atleast_1d(np.asarray(y, float))

        def column(values: Any) -> Array:
            return np.broadcast_to(np.asarray(values, float), y.shape)

        return cls(y, column(E), column(Ntrials), column(scale), {k: column(v) for k, v in extra.items()})

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array | slice) -> "Observations":
        """Some of the rows."""
        extra = {name: values[rows] for name, values in self.extra.items()}
        return Observations(self.y[rows], self.E[rows], self.Ntrials[rows], self.scale[rows], extra)

    @cached_property
    def log_y(self) -> Array:
        return np.log(self.y)

    @cached_property
    def log_E(self) -> Array:
        return np.log(self.E)

    @cached_property
    def log_factorial(self) -> Array:
        """log y!."""
        return special.gammaln(self.y + 1)

    @cached_property
    def log_choose(self) -> Array:
        """log C(Ntrials, y)."""
        value = -np.log1p(self.Ntrials) - special.betaln(self.y + 1, self.Ntrials - self.y + 1)
        return np.where((self.y == 0) | (self.y == self.Ntrials), 0.0, value)  # a hurdle divides by 1 − P(0)


class Likelihood:
    """A family. Options in `control_family` are the constructor's arguments.

    In every method `theta` holds the family's internal hyperparameters, and `eta` has one column for each
    row of `obs`: its shape is (n,) or (k, n).
    """

    hypers: tuple[Hyper, ...] = ()
    links: ClassVar[tuple[str, ...]] = ("log",)  # the first is the default
    arguments: tuple[str, ...] = ()  # which of E, Ntrials and scale it reads
    extra: ClassVar[tuple[str, ...]] = ()  # the columns that it needs from a `Response`
    discrete = False
    quadratic = False  # log p is quadratic in η, so the Gaussian approximation is exact

    def __init__(self, link: str = "default") -> None:
        self.link: Link = LINKS[self.links[0] if link == "default" else choice(link, "link", self.links)]

    def derivatives(self, obs: Observations, eta: Array, theta: Array) -> Derivatives:
        """log p(y | η, θ), with every constant, and its first three derivatives in η."""
        raise NotImplementedError

    def log_density(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """log p alone. Quadrature calls this most, so it is worth overriding."""
        return self.derivatives(obs, eta, theta)[0]

    def cdf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """P(Y ≤ y)."""
        raise NotImplementedError

    def sf(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """P(Y > y). Override it where small values must keep their digits."""
        return 1 - self.cdf(obs, eta, theta)

    def sample(self, obs: Observations, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        """New responses, shaped like `eta`."""
        raise NotImplementedError

    def mean(self, obs: Observations, eta: Array, theta: Array) -> Array:
        """E[Y]."""
        return self.link.inverse(eta)

    def problems(self, obs: Observations) -> Problems:
        """The rows that the family cannot take. Only rows with a response are shown to it."""
        yield from ()

    def informative(self, obs: Observations) -> Array:
        """Which rows have a likelihood that depends on η or θ."""
        return np.ones(len(obs), bool)

    def one_sided(self, obs: Observations) -> Array:
        """−1 where the likelihood keeps rising as η → −∞, +1 where it does as η → +∞, and 0 elsewhere."""
        return np.zeros(len(obs))

    def initial_predictor(self, obs: Observations) -> Array:
        """A finite η near each row's best fit, where Newton's method starts."""
        return self.link.forward(obs.y)

    def spread(self, obs: Observations) -> float:
        """The rough size of differences in η, which places the start of the precisions."""
        return 1.0

    def sharpness(self, theta: Array) -> float:
        """1 over the distance in η across which the curvature of log p changes. It sets quadrature orders."""
        return 1.0


FAMILIES: Registry[Callable[..., Likelihood]] = Registry("family", "pyinla_lite.likelihoods")
