"""`fit.save()` and `load()`: what format 1 holds. `docs/saved-format.md` is its definition.

The results are saved as they were reported, and the inputs as they were given. Names are written out here, not
taken from the classes, so that no change to a class can change the format.
"""

import os
from collections.abc import Mapping
from copy import copy
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyinla_lite
from pyinla_lite.errors import InputError, noting, some, unknown, warn
from pyinla_lite.inference.conditional import Conditional
from pyinla_lite.posterior import archive
from pyinla_lite.posterior.fit import Fit
from pyinla_lite.posterior.restored import ARGUMENTS, MOMENTS, TABLES, TablesOnly, checks, restore


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    return Path(path).expanduser()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write the fit to one file, which `pyinla_lite.load` reads. The file holds the columns that the model used.

    An existing file is replaced only once the new one is complete. Functions are not saved.
    """
    path, env = _path(path), fit._model.scope.env
    with archive.replacing(path) as file:
        with noting([], quietly=True):
            content = _content(fit)
        absent = archive.write(
            file, content, {id(v): name for name, v in env.items()}, pyinla_lite.__version__
        )
        del content
        # Now, while the fit is still at hand, is the time to learn that it will not come back whole.
        loaded = restore(archive.read(file, "The new file", archive.Absent))
    if isinstance(loaded, TablesOnly):
        warn(f"The saved file will give only tables and criteria, not predictions or draws. {loaded.reason}")
    elif absent:
        warn(
            f"Code is not saved, so the file lacks {some(absent)}. Its summaries and draws are complete. Whatever "
            f"calls that code again, such as predict or mcmc, needs load(path, env={{{absent[0]!r}: ...}})."
        )


def load(path: str | os.PathLike[str], env: Mapping[str, Any] | None = None) -> Fit:
    """Read a saved fit. This runs no code from the file, and reads no other file.

    `env` gives back, by name, any functions that the model used and `save` said it left out.
    """
    if not isinstance(env, Mapping | None):
        raise InputError("env must be a dict of names and functions.")
    label, given, wanted = repr(str(_path(path))), dict(env or {}), dict[str, Any]()
    try:
        with open(_path(path), "rb") as file:
            content = archive.read(
                file, label, lambda name: wanted.setdefault(name, given.get(name, archive.Absent(name)))
            )
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror or error}.") from None
    for name in given.keys() - wanted.keys():
        raise unknown("function of the saved fit", name, list(wanted))
    with archive.damage(label):
        fit = restore(content)
    if isinstance(fit, TablesOnly):
        warn(f"Only the tables and criteria of {label} could be loaded. {fit.reason}")
    return fit


def _content(fit: Fit) -> dict[str, Any]:
    specification, scope, posterior = fit._model.specification, fit._model.scope, fit._posterior
    inputs = {
        "formula": fit.formula,
        "family": fit.family,
        "arguments": {name: getattr(specification, name) for name in ARGUMENTS},
        "control_inla": asdict(fit._settings),
        "num_threads": fit._threads,
        "data": scope.data,
        "env": dict(scope.env),
        "returned": scope.returned,
        "graphs": scope.graphs,
    }
    return {
        "inputs": inputs,
        "results": _results(copy(fit)),  # the original will still warn of a criterion when it is first read
        "posterior": {
            "hyperparameters": [hyper.internal_name for hyper in fit._model.latent.hypers],
            "weights": posterior.weights,
            "marginals": [(density.x, density.pdf) for density in posterior.marginals],
            "mode": posterior.mode,
            "hessian": posterior.hessian,
            "log_evidence": posterior.log_evidence,
            "points": [_point(point) for point in posterior.points],
            "checks": checks(fit._model.latent, posterior),
        },
        "first_stage": {name: _content(stage) for name, stage in fit.first_stage.items()},
    }


def _point(point: Conditional) -> dict[str, Any]:
    names = ("theta", "log_evidence", *MOMENTS, "curvature", "slope", "repair", "own_skewness", "reported")
    return {name: getattr(point, name) for name in names}


def _results(fit: Fit) -> dict[str, Any]:
    text, cpo, follow_up = str(fit), fit.cpo, fit._model.follow_up
    return {
        "text": text,
        "notes": list(fit._model.notes),
        "convergence": asdict(fit.convergence),
        "tables": {name: getattr(fit, name) for name in TABLES},
        "random": dict(fit.summary_random),
        "mlik": fit.mlik,
        "dic": vars(fit.dic),
        "waic": vars(fit.waic),
        "aic": vars(fit.aic) if follow_up is not None and follow_up.by_rank else None,
        "cpo": {"log_cpo": cpo.log_cpo, "failure": cpo.failure, "refitted": cpo.refitted, "pit": cpo._bounds},
    }
