"""`prior=`, `param=`, `initial=` and `fixed=` outside `hyper=`, which run through the hyperparameters in order."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyinla_lite.errors import InputError, some
from pyinla_lite.priors.base import PRIORS
from pyinla_lite.priors.hyper import Hyper, configure

SHORT_PRIOR = ("prior", "param", "initial", "fixed")


def configured(hypers: Sequence[Hyper], arguments: Mapping[str, Any], term: str) -> tuple[Hyper, ...]:
    """A term's hyperparameters under `hyper=` and the shorthand."""
    full = configure(hypers, arguments.get("hyper"), term)
    if not any(key in arguments for key in SHORT_PRIOR):
        return full
    settings = [dict[str, Any]() for _ in hypers]
    for name, given in dict(arguments.get("hyper") or {}).items():
        # Whichever hyperparameter takes a setting under this name is the one that it names.
        marked = configure(hypers, {name: {"initial": 0}}, term)
        settings[[hyper.initial_given for hyper in marked].index(True)].update(given or {})
    for key in ("prior", "initial", "fixed", "param"):
        if key not in arguments:
            continue
        values = list(np.ravel(np.array(arguments[key], object)))
        if key == "param":
            values = _shared_out(values, hypers, settings)
        if len(values) > len(hypers):
            raise InputError(f"{key} has {len(values)} values, for {len(hypers)} hyperparameters.")
        for setting, value in zip(settings, values, strict=False):
            if key in setting:
                raise InputError(f"It has {some([key])} both inside hyper= and beside it.")
            setting[key] = value
    return configure(hypers, {f"theta{i + 1}": setting for i, setting in enumerate(settings)}, term)


def _shared_out(param: list[Any], hypers: Sequence[Hyper], settings: list[dict[str, Any]]) -> list[Any]:
    """Each prior takes as many values as it has parameters. The last takes the rest, and objects if it must."""
    shares = []
    for hyper, setting in zip(hypers[:-1], settings, strict=False):
        name, count = setting.get("prior", hyper.prior_name), len(param)
        if isinstance(name, str) and (name in hyper.own_priors or name in PRIORS):
            count = len(inspect.signature(hyper.own_priors.get(name) or PRIORS[name]).parameters)
        if len(param) <= count:
            break
        shares.append(param[:count])
        param = param[count:]
    return [*shares, param]
