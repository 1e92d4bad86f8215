"""The left side of a formula, with its family, exposures and weights."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import options
from pyinla_lite.errors import InputError, warn
from pyinla_lite.formula.syntax import Node
from pyinla_lite.likelihoods.base import FAMILIES, Likelihood, Observations, Response
from pyinla_lite.likelihoods.lifetimes import EVENT, INTERVAL, LEFT, RIGHT, Lifetime, Survival
from pyinla_lite.model.data import Data
from pyinla_lite.model.scope import Scope
from pyinla_lite.priors.hyper import Hyper, configure


@dataclass(frozen=True)
class Responses:
    """Every row's observation. `used` marks those that have a likelihood."""

    likelihood: Likelihood
    obs: Observations
    weights: Array | None
    used: Array

    def data(self) -> Data:
        """The likelihood of the used rows."""
        weights = None if self.weights is None else self.weights[self.used]
        return Data(self.likelihood, self.obs.take(self.used), weights)


def family(name: str, control: Any) -> tuple[Likelihood, tuple[Hyper, ...]]:
    """The likelihood that `family` and `control_family` describe, and its hyperparameters."""
    make = FAMILIES[name]
    found = options(control, ["hyper", "control_link", *inspect.signature(make).parameters], "control_family")
    link = options(found.pop("control_link", None), ("model",), "control_link")
    if link and found.setdefault("link", link["model"]) != link["model"]:
        raise InputError("control_family names two different links.")
    hyper = found.pop("hyper", None)
    likelihood = make(**found)
    return likelihood, configure(likelihood.hypers, hyper, name)


def _check_coding(scope: Scope, likelihood: Survival, known: Array, extra: dict[str, Array]) -> None:
    """Catch the habits of R's `Surv()`, which mean something else to `inla.surv()`."""
    for key in ("event", "truncation"):
        scope.require(np.isnan(extra[key]) & known, f"inla.surv()'s {key}")
    codes = set(np.unique(extra["event"][known]))
    if codes == {EVENT, LEFT}:
        message = (
            "The event codes are 1 and 2, which in R mean censored and dead. Here 1 is an event and 2 is left "
            "censoring. If R's coding is meant, write inla.surv(time, status - 1)."
        )
        if not isinstance(likelihood, Lifetime):
            raise InputError(message)
        warn(message)
    if codes <= {RIGHT, EVENT, LEFT} and (extra["time2"][known] > 0).any():
        warn(
            f"time2 is given, but no row has the event code {INTERVAL}, so it is not used. "
            "A time of entry goes in truncation=."
        )


def _left_side(node: Node, scope: Scope, name: str, likelihood: Likelihood) -> tuple[Array, dict[str, Array]]:
    value = scope.evaluate(node)
    if isinstance(value, Response) != bool(likelihood.extra):
        advice = (
            "inla.surv(time, event)"
            if likelihood.extra
            else "one column; inla.surv() needs a survival family"
        )
        raise node.error(f"The response of family={name!r} must be {advice}.")
    if isinstance(value, Response):
        y = scope.numbers(value.y, "The response", complete=False)
        extra = {key: scope.numbers(column, key, complete=False) for key, column in value.extra.items()}
        if isinstance(likelihood, Survival):
            _check_coding(scope, likelihood, ~np.isnan(y), extra)
        return y, extra
    if np.ndim(value) == 2 and np.shape(value)[1] == 2:
        raise node.error("The response must be one column. Give successes here, and the totals as Ntrials=.")
    return scope.numbers(node, complete=False), {}


def responses(
    node: Node, scope: Scope, name: str, likelihood: Likelihood, arguments: dict[str, Any]
) -> Responses:
    """Read and check the response. `arguments` has E, Ntrials, scale and weights, or None for each."""
    y, extra = _left_side(node, scope, name, likelihood)
    known, columns = ~np.isnan(y), {}
    for key, source in arguments.items():
        if source is None:
            continue
        if key != "weights" and key not in likelihood.arguments:
            takes = " or ".join(f"{a}=" for a in (*likelihood.arguments, "offset", "weights"))
            raise InputError(f"family={name!r} does not use {key}=. It takes {takes}.")
        columns[key] = scope.numbers(source, key, complete=False)
        scope.require(
            np.isnan(columns[key]) & known, f"{key} ({source!r})" if isinstance(source, str) else key
        )
    weights = columns.pop("weights", None)
    obs = Observations.of(y, **columns, **extra)

    rows, present = np.flatnonzero(known), obs.take(known)
    problems = list(likelihood.problems(present))
    problems += [] if weights is None else [(weights[known] < 0, "a weight cannot be negative")]
    for mask, reason in problems:
        if mask.any():
            where = scope.rows(rows[mask])
            raise InputError(
                f"The response {node.label!r} does not suit family={name!r} in {where}: {reason}."
            )
    used = known.copy()
    used[known] = likelihood.informative(present) & (True if weights is None else weights[known] > 0)
    if not used.any():
        raise InputError(f"No row has a usable response in {node.label!r}, so there is nothing to fit.")
    if isinstance(likelihood, Survival) and (extra["event"][used] == RIGHT).all():
        raise InputError(f"There are no events in {node.label!r} but in rows of weight 0.")
    return Responses(likelihood, obs, weights, used)
