"""Spatial+ (Dupont, Wood and Augustin 2022): the first stage, which takes the spatial trend out of covariates.

Each chosen column x of the design is fitted as x = μ + s·u + ε, with s its standard deviation, u a field of
the term's kind and ε independent noise. The sds of u and of ε/s have PC priors with a median of 1, so that
x's unit does not matter. The trend is the posterior mean of μ + s·u at the mode of the hyperparameters.
"""

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._threads import numerics
from pyinla_lite.errors import InputError, noting, unknown, warn
from pyinla_lite.formula.syntax import Node
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.latent.base import COMPONENTS
from pyinla_lite.model.build import Model, Specification, build
from pyinla_lite.model.deconfound import FIRST_STAGE_NOTES, remedy
from pyinla_lite.model.fixed import INTERCEPT, fixed_effects
from pyinla_lite.model.functions import numeric
from pyinla_lite.model.random import Term, term_name
from pyinla_lite.model.rhz import centred_basis
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior.fit import Fit

# Their unstructured part would compete with ε, which is the variation that Spatial+ is meant to keep.
_SMOOTHED_BY_ICAR = ("bym", "bym2", "besagproper", "besagproper2", "car", "knorrheld")
_LEAST_SHARE = 1e-3  # of a covariate's variance that its residual must keep
_MOST_SHRINKAGE = 1.25  # the slope of a covariate on its residual, which is 1 if the trend is a projection


def first_stage(
    specification: Specification, scope: Scope, fit: Callable[[Specification, Scope], Fit]
) -> tuple[Specification, dict[str, Fit]]:
    """The specification with its `trends`, and the fit of each covariate that they came from."""
    calls = [call for call in specification.formula.random if remedy(call, scope) == "spatial+"]
    if not calls:
        return specification, {}
    if len(calls) > 1:
        raise calls[1].error("Only one term can have deconfound='spatial+', since it changes the covariates.")
    call, trends, stages, notes = calls[0], {}, {}, []
    # The second stage repeats what is said about the inputs, and reports a first stage that failed.
    with noting([], quietly=True), numerics(1):
        trial = Scope(scope.data, scope.env, scope.caller, deepcopy(scope.memory))
        model = build(replace(specification, trends=None), trial)
        columns = _chosen(call, model, scope)
    term = next(term for term in model.terms if term.name == term_name(call))
    used, sites = model.responses.used, _sites(call, term, trial)
    for name in columns:
        x = model.fixed.matrix[:, model.fixed.names.index(name)]
        response = np.full(len(scope.data), np.nan)
        rows = _informative_rows(x, sites, used)
        response[trial.kept[rows]] = x[rows]
        _require_variation(call, name, x[rows], sites[rows])
        with noting([], quietly=True):
            stages[name] = stage = fit(*_stage(specification, call, term, trial, response))
        trends[name] = np.full(len(scope.data), np.nan)
        trends[name][stage._model.scope.kept] = stage.summary_linear_predictor["mean"]
        notes += _check_residual(call, name, x[rows], x[rows] - trends[name][trial.kept[rows]])
    scope.memory[FIRST_STAGE_NOTES] = notes
    return replace(specification, trends=trends), stages


def _chosen(call: Node, model: Model, scope: Scope) -> list[str]:
    """The columns that `covariates=` names, by their own names or their term's; by default all."""
    names = [name for name in model.fixed.names if name != INTERCEPT]
    if "covariates" in call.keywords:
        node, formula = call.keywords["covariates"], model.specification.formula
        wanted = np.ravel(np.array(scope.outside(node), object))
        if not len(wanted) or not all(isinstance(name, str) for name in wanted):
            raise node.error("covariates= takes names in quotes, such as c('income', 'age').")
        terms, chosen = {":".join(part.label for part in term): term for term in formula.fixed}, set(wanted)
        for name in wanted:
            if name in terms:
                alone = replace(formula, fixed=(terms[name],), intercept=False)
                chosen |= set(fixed_effects(alone, [], model.scope, None).names)
            elif name not in names:
                raise node.error(str(unknown("covariate", name, list(dict.fromkeys([*terms, *names])))))
        names = [name for name in names if name in chosen]
    x = model.fixed.matrix[:, [model.fixed.names.index(name) for name in names]]
    if INTERCEPT not in model.fixed.names and np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)))[0], 1):
        raise call.error(
            "Spatial+ centres the covariates, so a factor cannot stand in for the intercept. Keep it."
        )
    return names


def _sites(call: Node, term: Term, scope: Scope) -> Array:
    """What tells the rows' places apart, in columns: their coordinates, or else their nodes."""
    if len(call.args) > 1 or term.model in ("iid", "z"):
        raise call.error(
            "Spatial+ needs a smooth field to take out of the covariates, such as 'rw2d' or 'besag', with no "
            "weights. For this term use deconfound='rhz'."
        )
    if "coords" in call.keywords and "graph" not in call.keywords:
        return numeric(scope.column(call.keywords["coords"])).reshape(len(scope.kept), -1)
    return pd.factorize(scope.column(call.args[0]))[0][:, None]


def _informative_rows(x: Array, sites: Array, used: Array) -> Array:
    """The rows with a likelihood; one a site if x belongs to the site, for its repeats are no evidence."""
    rows = np.flatnonzero(used)
    _, first, site = np.unique(sites[rows], axis=0, return_index=True, return_inverse=True)
    repeats = np.abs(x[rows] - x[rows[first]][site.ravel()]).max() <= 1e-9 * np.ptp(x[rows])
    return rows[first] if repeats else rows


def _no_variance(call: Node, name: str, reason: str) -> InputError:
    return call.error(
        f"Spatial+ leaves {name!r} with no variance: {reason}. Its effect cannot be told from the field's. "
        "Name the other covariates in covariates=c(...), use a coarser field, or try deconfound='rhz'."
    )


def _require_variation(call: Node, name: str, x: Array, sites: Array) -> None:
    if not centred_basis(x[:, None]).size:
        raise _no_variance(call, name, "it is constant")
    # A lattice would leave the rounding of the coordinates to its nodes as the residual.
    if sites.shape[1] > 1 and centred_basis(np.c_[sites, x]).shape == centred_basis(sites).shape:
        raise _no_variance(call, name, "it is a linear function of the coordinates")


def _check_residual(call: Node, name: str, x: Array, residual: Array) -> list[str]:
    """Refuse a residual that has vanished. Warn of one that has shrunk, and return the warning."""
    share = residual.var() / x.var()
    if share < _LEAST_SHARE:
        raise _no_variance(call, name, f"the field explains over {1 - _LEAST_SHARE:.1%} of it")
    shrinkage = residual @ (x - x.mean()) / (residual @ residual)
    if shrinkage < _MOST_SHRINKAGE:
        return []
    message = (
        f"Spatial+'s first stage follows {name!r} so closely that its residual ({share:.1%} of its variance) "
        f"is a shrunken copy of its local variation. The coefficient can be about {shrinkage:.1f} times too "
        "large. Use a smoother field: 'rw2d', with fewer rows and columns if need be."
    )
    warn(message)
    return [message]


def _stage(
    specification: Specification, call: Node, term: Term, scope: Scope, response: Array
) -> tuple[Specification, Scope]:
    """The Gaussian model of one covariate, and its data."""
    model = "besag" if term.model in _SMOOTHED_BY_ICAR else term.model
    shape = inspect.signature(COMPONENTS[model]).parameters
    wanted = {*shape, "graph", "n"} - {"scale_model", "skew"}
    sd = float(np.nanstd(response))
    options = [f"model={model!r}", *["scale.model=TRUE"] * ("scale_model" in shape)]
    options += [
        f"{key}={node.text}" for key, node in call.keywords.items() if key.replace(".", "_") in wanted
    ]
    if model != term.model or term.block.hypers[0].key == "prec":
        options.append("hyper=list(prec=list(prior='pc.prec', param=c(1, 0.5), initial=1))")
    name, index = "covariate", call.args[0]
    while name in scope.data.columns or name in scope.objects:
        name += "_"
    text = f"{name} ~ f({index.text}, {sd!r}, {', '.join(options)})"
    noise = {"prior": "pc.prec", "param": [sd, 0.5], "initial": 1 - 2 * float(np.log(sd))}
    stage = Specification(
        parse_formula(text),
        "gaussian",
        control_family={"hyper": {"prec": noise}},
        omit_missing=specification.omit_missing,
        backend=specification.backend,
    )
    data = pd.DataFrame(scope.data[list(scope.columns)]).assign(**{name: response})
    return stage, Scope(data, scope.env, scope.caller, deepcopy(scope.memory))
