"""What a fit's f() terms add to the predictor of new rows."""

import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite._arrays import Array
from pyinla_lite.errors import FormulaError, InputError, some
from pyinla_lite.formula.syntax import Node
from pyinla_lite.model.build import Model
from pyinla_lite.model.deconfound import remedied_term
from pyinla_lite.model.extension import Extension
from pyinla_lite.model.functions import numeric
from pyinla_lite.model.random import Term, random_term, random_terms, term_name
from pyinla_lite.model.stacked_scope import StackedScope


class Share(NamedTuple):
    """Each new row gets `weights` times a term's nodes, plus `shift`, plus noise of this `variance`."""

    weights: sparse.csr_array
    shift: Array | float = 0.0
    variance: Array | float = 0.0


Rule: TypeAlias = Callable[[Array, Array], Share]
"""A term's share, from all the hyperparameters and the posterior mean of x given them."""


def new_terms(
    model: Model, scope: StackedScope, exclude: Collection[str], theta: Array, mean: Array
) -> dict[int, Rule]:
    """The rule of each term, by its position in the model. `theta` and `mean` are those of a central point."""
    position = {term.name: i for i, term in enumerate(model.terms)}
    sources = {t.block.source.name for t in model.terms if t.block.source and t.name not in exclude}
    wanted = (position.keys() - set(exclude)) | sources
    calls = {term_name(c): c for c in model.specification.formula.random if term_name(c) in wanted}
    placed = {name for name in calls if hasattr(model.terms[position[name]].component, "extend")}
    rules = {position[name]: _at_places(model, position[name], calls.pop(name), scope) for name in placed}

    def grow(call: Node) -> Term:
        return _grown(model, model.terms[position[term_name(call)]], call, scope)

    names = sorted(calls, key=lambda name: "copy" in calls[name].keywords)  # as random_terms returns them
    extended: dict[str, _Extended] = {}
    for name, term in zip(names, random_terms(list(calls.values()), scope, grow), strict=True):
        i, fitted = position[name], model.terms[position[name]]
        hypers, source = model.latent.hyper_slices[i], fitted.block.source
        with _naming(calls[name]):
            old, shown = _fitted_nodes(fitted, term, scope.n_old)
            rows = term.design[scope.n_old :] * float(name not in exclude)
            own, fresh = rows[:, old] @ shown, rows[:, np.delete(np.arange(term.block.size), old)]
            if source is not None and fresh.nnz:
                extended[source.name].copies.append((hypers.start, fresh))
            if source is not None or not fresh.shape[1]:
                rules[i] = _constant(own)
                continue
            _require_order(term, calls[name], scope)
            # Putting a node between two others changes an open second-order walk a little, which is allowed.
            exact = fitted.model != "rw2" or fitted.component.null_space.shape[0] == 1
            extension = Extension(term.block, old)
            extension.calibrate(fitted.block, shown, theta[hypers], mean[model.latent.nodes[i]], exact)
            rules[i] = extended[name] = _Extended(extension, hypers, own, fresh, shown)
    return dict(sorted(rules.items()))


class _Extended:
    """The rule of a term that has new nodes. Those of its `copies` are β times its own."""

    def __init__(
        self,
        extension: Extension,
        hypers: slice,
        own: sparse.csr_array,
        fresh: sparse.csr_array,
        shown: sparse.csr_array,
    ) -> None:
        self._extension = extension
        self._hypers = hypers
        self._own = own
        self._fresh = fresh
        self._shown = shown
        self.copies: list[tuple[int, sparse.csr_array]] = []  # where β is in θ, and the copy's rows

    def __call__(self, theta: Array, mean: Array) -> Share:
        rows = sum((theta[k] * fresh for k, fresh in self.copies), self._fresh)
        if not rows.nnz:
            return Share(self._own)
        weights, variance = self._extension.given(theta[self._hypers], rows)
        return Share(self._own + weights @ self._shown, 0.0, variance)


def _constant(weights: sparse.csr_array) -> Rule:
    return lambda theta, mean: Share(weights)


@contextmanager
def _naming(call: Node) -> Iterator[None]:
    try:
        yield
    except FormulaError:
        raise
    except InputError as error:
        raise call.error(f"f({term_name(call)}) cannot be predicted at newdata. {error}") from None


def _at_places(model: Model, i: int, call: Node, scope: StackedScope) -> Rule:
    """Kriging, which a point-referenced field does itself."""
    latent, new = model.latent, slice(scope.n_old, None)
    places, back = np.unique(numeric(scope.column(call.keywords["coords"]))[new], axis=0, return_inverse=True)
    times = scope.numbers(call.args[1])[new] if len(call.args) > 1 else np.ones(len(back))
    rows = sparse.csr_array((times, back.ravel(), np.arange(len(times) + 1)), shape=(len(times), len(places)))
    extend = model.terms[i].component.extend  # type: ignore[attr-defined]

    def rule(theta: Array, mean: Array) -> Share:
        with _naming(call):
            weights, shift, variance = extend(places, theta[latent.hyper_slices[i]], mean[latent.nodes[i]])
        return Share(rows @ weights, rows @ shift, rows.power(2) @ variance)

    return rule


def _grown(model: Model, fitted: Term, call: Node, scope: StackedScope) -> Term:
    """A term on the fitted rows and the new ones, without what only restricts the fitted nodes."""
    dropped = {"deconfound", "covariates", "extraconstr", "rankdef"}
    dropped |= {"coords"} if "graph" in call.keywords else set()
    call = replace(call, keywords={key: node for key, node in call.keywords.items() if key not in dropped})
    if fitted.model in ("rw1", "rw2") and "values" not in call.keywords:
        scope.snap(call.args[0], 2e-3 if fitted.model == "rw2" else 1e-8)
    with warnings.catch_warnings():
        # The fit has said these already. Others, such as those about labels, may concern the new rows.
        warnings.filterwarnings("ignore", ".* (have no neighbours|Each gap counts)")
        term = remedied_term(call, scope, model.fixed, model.responses.used)
        if (
            fitted.model == "knorrheld"
            and term.component.outputs is not None
            and term.block.size > fitted.block.size
        ):
            with _naming(call):
                return _as_groups(fitted, call, scope)
    return term


def _as_groups(fitted: Term, call: Node, scope: StackedScope) -> Term:
    """An interaction that walks in time, without its constraints over time, so that it can take more steps."""
    if len(fitted.axes) > 1 or fitted.graph is None:
        raise InputError("With group= or replicate= it has no new times or levels.")
    given = {
        key.replace(".", "_"): scope.outside(node) for key, node in call.keywords.items() if key != "time"
    }
    overrides = {"control_group": {"model": given.get("time_model", "rw1")}}
    if given["type"] in (4, "IV"):
        name, more = "besag", {"graph": fitted.graph, "scale_model": given.get("scale_model", True)}
    else:
        name, more = "iid", {"values": fitted.graph.labels}
    keywords = {"model": replace(call, kind="literal", value=name), "group": call.keywords["time"]}
    return random_term(replace(call, keywords=keywords), scope, {**overrides, **more})


def _fitted_nodes(fitted: Term, grown: Term, n_old: int) -> tuple[Array, sparse.csr_array]:
    """Which grown nodes the fit has, and the matrix that gives them from the fitted term's own."""
    if grown.model == fitted.model:
        keys, shown = fitted.component.keys, sparse.eye_array(fitted.block.size, format="csr")
    else:  # an interaction, as groups
        pairs = [(time, (area, 0)) for time in fitted.axes[0].levels for area in fitted.component.labels]
        keys, shown = pd.Index(pairs, tupleize_cols=False), fitted.component.outputs
    old = grown.component.keys.get_indexer(keys)
    if (old < 0).any() or abs(grown.design[:n_old][:, old] @ shown - fitted.design).max() > 1e-9:
        raise InputError("The new rows would change its nodes, and not just add to them.")
    return old, shown


def _require_order(term: Term, call: Node, scope: StackedScope) -> None:
    """A walk cannot go on to a category that has no place in the order."""
    ordered = [call.args[0]] * (term.model != "iid" and term.graph is None)
    ordered += [axis.column for axis in term.axes if axis.role != "replicate"]
    names = scope.unordered & {node.label for node in ordered}
    if names:
        raise InputError(
            f"{some(names)} has new levels, whose place in the order is not known. Give it as a Categorical "
            "that lists the old and the new levels in order."
        )
