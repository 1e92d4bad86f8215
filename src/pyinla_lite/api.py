"""`inla()`: parse, build, infer, wrap."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._options import choice, flag, options, whole
from pyinla_lite._threads import available_cores, numerics
from pyinla_lite.errors import InputError, noting, unknown
from pyinla_lite.formula.terms import parse_formula
from pyinla_lite.inference.record import Convergence, Progress
from pyinla_lite.inference.run import MODE_ONLY, Settings, approximate
from pyinla_lite.linalg.cholesky import BACKENDS, shared_analyses
from pyinla_lite.model.build import Specification, build
from pyinla_lite.model.frames import as_table
from pyinla_lite.model.lincomb import combinations
from pyinla_lite.model.scope import Scope, snapshot
from pyinla_lite.posterior.cautions import warn_of_default_priors
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.spatial_plus import first_stage

# R-INLA computes these on request. Here they are computed when read, so asking changes nothing.
_ALWAYS_AVAILABLE = (
    "dic",
    "waic",
    "cpo",
    "mlik",
    "config",
    "hyperpar",
    "return_marginals",
    "return_marginals_predictor",
)


def inla(
    formula: str,
    data: Any,
    family: str = "gaussian",
    *,
    E: Any = None,
    Ntrials: Any = None,
    offset: Any = None,
    scale: Any = None,
    weights: Any = None,
    lincomb: Any = None,
    control_fixed: Mapping[str, Any] | None = None,
    control_family: Mapping[str, Any] | None = None,
    control_inla: Mapping[str, Any] | None = None,
    control_compute: Mapping[str, Any] | None = None,
    control_predictor: Mapping[str, Any] | None = None,
    control_hazard: Mapping[str, Any] | None = None,
    env: Mapping[str, Any] | None = None,
    na_action: str = "fail",
    num_threads: int | None = None,
    progress: bool = True,
    **misspelt: Any,
) -> Fit:
    """Fit a latent Gaussian model that is written as an R-INLA formula.

    `data` is a DataFrame or a dict of columns. `E`, `Ntrials`, `offset`, `scale` and `weights` are column
    names or arrays. Names in the formula resolve in the data, then `env`, then the caller's variables.
    Rows with a missing response are predicted. Any other missing value is an error, unless
    `na_action="omit"`. A progress bar appears after two seconds, unless `progress=False`.
    """
    if flag(misspelt.pop("verbose", False), "verbose"):
        raise InputError("There is no verbose output. How the fit went is in fit.convergence.")
    for name in misspelt:
        raise unknown("argument", name, [*(inla.__kwdefaults__ or ()), "family"])
    settings = Settings.read(control_inla)
    compute = options(control_compute, (*_ALWAYS_AVAILABLE, "openmp_strategy", "smtp"), "control_compute")
    predictor = options(control_predictor, ("compute", "link"), "control_predictor")
    for link in pd.Series(np.ravel(np.array(predictor.get("link"), object))).dropna():
        choice(link, "control_predictor's link", (1,))
    threads = available_cores() if num_threads is None else whole(num_threads, "num_threads")
    if not isinstance(env, Mapping | None):
        raise InputError("env must be a dict of names and values.")
    by_row = {"E": E, "Ntrials": Ntrials, "scale": scale, "weights": weights, "offset": offset}
    controls = {"control_fixed": control_fixed, "control_family": control_family, "lincomb": lincomb}
    specification = Specification(
        parse_formula(formula),
        family,
        **snapshot({**by_row, **controls, "control_hazard": control_hazard}),  # safe from later edits
        omit_missing=choice(na_action, "na_action", ("fail", "omit")) == "omit",
        backend=choice(compute.get("smtp", "auto"), "back end", BACKENDS),
    )
    scope = Scope(as_table(data), env or {}, caller_variables())
    with shared_analyses():
        return fit_specification(specification, scope, settings, threads, flag(progress, "progress"))


def fit_specification(
    specification: Specification, scope: Scope, settings: Settings, threads: int, progress: bool
) -> Fit:
    """Build and fit a model whose options have been read."""
    # Only the mean of a first stage is used, so it is fitted at the mode of θ.
    specification, stages = first_stage(
        specification,
        scope,
        lambda a, b: fit_specification(a, b, Settings(int_strategy=MODE_ONLY), threads, progress),
    )
    clock, heard = Progress(progress), list[str]()
    try:
        with numerics(threads):
            with clock.stage("build"), noting(heard):
                model = build(specification, scope)
                combinations(model)  # a mistake in lincomb= must not wait for the fit
            scope.seal()
            model.notes.extend(note for note in heard if note not in model.notes)
            record = Convergence(repairs=list(model.repairs), timings=clock.timings)
            for name, stage in stages.items():
                for problem in stage.convergence.problems:
                    record._add_problem(f"In Spatial+'s first stage, for {name!r}: {problem}")
            posterior = approximate(model.latent, settings, clock, record)
    finally:
        clock.close()
    fit = Fit(model, posterior, settings, record, threads)
    fit.first_stage = stages
    warn_of_default_priors(fit)
    return fit


def caller_variables() -> Mapping[str, Any]:
    """The variables of the nearest caller outside the package."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pyinla_lite":
        frame = frame.f_back
    scopes = [dict(frame.f_locals)]
    # A comprehension or lambda sees only the names that its own code mentions, and a formula is not code.
    while frame.f_back and frame.f_code.co_name in ("<listcomp>", "<dictcomp>", "<genexpr>", "<lambda>"):
        frame = frame.f_back
        scopes.append(dict(frame.f_locals))
    return ChainMap(*scopes, frame.f_globals)
