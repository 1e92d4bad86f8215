"""A hyperparameter: its names, its internal scale and its prior."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite._options import flag, number, options
from pyinla_lite.errors import InputError
from pyinla_lite.priors.base import PRIORS, Prior
from pyinla_lite.priors.custom import FunctionPrior, TablePrior
from pyinla_lite.priors.expression import ExpressionPrior


def identity(theta: Array) -> Array:
    """The scale of a hyperparameter that needs no transformation."""
    return theta


def correlation(theta: Array) -> Array:
    """ρ, from θ = log((1 + ρ)/(1 − ρ))."""
    return np.tanh(theta / 2)


@dataclass(frozen=True)
class Hyper:
    """One hyperparameter. `natural` takes the internal θ to the user's scale, and must be rising.

    In `name` and `internal_name`, `{}` stands for the term's name. `own_priors` are those that only make
    sense here, such as one that depends on the graph. `units` is k if θ moves by k log c when the linear
    predictor is multiplied by c: −2 for a log precision.
    """

    key: str
    name: str
    internal_name: str
    natural: Callable[[Array], Array]
    prior_name: Any
    param: tuple[float, ...]
    initial: float
    fixed: bool = False
    aliases: tuple[str, ...] = ()
    own_priors: Mapping[str, Callable[..., Prior]] = field(default_factory=dict)
    units: float = 0.0
    initial_given: bool = False

    @cached_property
    def prior(self) -> Prior:
        """The prior that `prior_name` and `param` stand for."""
        name = self.prior_name
        if isinstance(name, Prior):
            return name
        if callable(name):
            return FunctionPrior(name)
        try:
            if isinstance(name, str) and name.startswith("expression:"):
                return ExpressionPrior(name.removeprefix("expression:"))
            if isinstance(name, str) and name.startswith("table:"):
                return TablePrior(name.removeprefix("table:"))
            make = (
                self.own_priors[name] if isinstance(name, str) and name in self.own_priors else PRIORS[name]
            )
            wanted = inspect.signature(make)
            try:
                wanted.bind(*self.param)
            except TypeError:
                listing = ", ".join(wanted.parameters)
                raise InputError(f"It takes param=c({listing}), but got {list(self.param)}.") from None
            return make(*self.param)
        except InputError as error:
            raise InputError(f"The prior {name!s:.40} of {self.name!r} cannot be used. {error}") from None

    def offering(self, **priors: Callable[..., Prior]) -> "Hyper":
        """This hyperparameter with priors of its own."""
        return replace(self, own_priors=priors)

    def configured(self, given: Any) -> "Hyper":
        """This hyperparameter with a user's `prior`, `param`, `initial` and `fixed`."""
        found = options(given, ("prior", "param", "initial", "fixed"), f"hyper {self.key!r}")
        prior = found.get("prior", self.prior_name)
        if not (isinstance(prior, str | Prior) or callable(prior)):
            raise InputError(f"The prior of {self.name!r} must be a name in quotes, or a function from env.")
        prior = PRIORS.spelling(prior) if isinstance(prior, str) else prior
        default = self.param if prior == self.prior_name else _DEFAULT_PARAM.get(str(prior), ())
        given_param = found.get("param")
        param = default if given_param is None else np.ravel(np.array(given_param, object))
        if len(param) and (not isinstance(prior, str) or prior.startswith(("table:", "expression:"))):
            raise InputError(
                f"The prior of {self.name!r} is a function, an expression or a table, so it takes no param."
            )
        return replace(
            self,
            prior_name=prior,
            param=tuple(number(value, f"Each param of {self.name!r}") for value in param),
            initial=number(found.get("initial", self.initial), f"The initial value of {self.name!r}"),
            fixed=flag(found.get("fixed", self.fixed), "fixed"),
            initial_given="initial" in found,
        )


_DEFAULT_PARAM = {"pc.prec": (1.0, 0.01)}


def precision(name: str = "{}", rate: float = 5e-5, initial: float = 4.0, key: str = "prec") -> Hyper:
    """θ = log τ, with τ ~ Gamma(1, rate)."""
    names = f"Precision for {name}", f"Log precision for {name}"
    return Hyper(key, *names, np.exp, "loggamma", (1.0, rate), initial, aliases=("precision",), units=-2.0)


def proportion(key: str, name: str, internal_name: str, param: tuple[float, float], initial: float) -> Hyper:
    """θ = logit p, with a normal prior whose mean and precision are `param`."""
    return Hyper(key, name, internal_name, special.expit, "normal", param, initial)


def configure(hypers: Sequence[Hyper], given: Any, term: str) -> tuple[Hyper, ...]:
    """Name the hyperparameters after their term, and apply a user's `hyper=` to them."""
    position: dict[str, int] = {"theta": 0} if len(hypers) == 1 else {}
    for i, hyper in enumerate(hypers):
        for key in (hyper.key, f"theta{i + 1}", *hyper.aliases):
            position.setdefault(key.replace(".", "_"), i)
    found = options(given, position, f"{term}'s hyper")
    chosen = {position[key]: value for key, value in found.items()}
    if len(chosen) < len(found):
        raise InputError(f"{term}'s hyper sets one hyperparameter twice, under two names.")
    named = [
        replace(h, name=h.name.replace("{}", term), internal_name=h.internal_name.replace("{}", term))
        for h in hypers
    ]
    return tuple(hyper.configured(chosen[i]) if i in chosen else hyper for i, hyper in enumerate(named))
