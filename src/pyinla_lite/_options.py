"""Options as users write them: R's dotted names or Python's underscores, checked before any work."""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pyinla_lite.errors import InputError, unknown


def options(given: Any, allowed: Collection[str], owner: str) -> dict[str, Any]:
    """`given` with underscores for dots. An unknown or repeated name is an error."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{owner} must be a dict, or list(name=value) in a formula, not {given!r}.")
    found: dict[str, Any] = {}
    for name, value in given.items():
        key = str(name).replace(".", "_")
        if key not in allowed:
            raise unknown(f"{owner} option", name, sorted(allowed))
        if key in found:
            raise InputError(f"{owner} gives the option {name!r} twice.")
        found[key] = value
    return found


def flag(value: Any, name: str) -> bool:
    """A true-or-false option. Text is refused, because any text would count as true."""
    if isinstance(value, bool | np.bool_ | Real) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be TRUE or FALSE, not {value!r}.")


def number(value: Any, name: str, least: float = -np.inf) -> float:
    """A finite number that is at least `least`."""
    if isinstance(value, np.ndarray | list | tuple) and np.shape(value) in ((), (1,)):
        value = np.ravel(value)[0]
    if not isinstance(value, Real) or not np.isfinite(float(value)) or float(value) < least:
        bound = f" of at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """A whole number that is at least `least`."""
    if number(value, name, least) % 1:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(number(value, name))


def choice(value: Any, name: str, choices: Collection[Any]) -> Any:
    """One of a few fixed values."""
    if not isinstance(value, str | Real) or value not in choices:
        raise unknown(name, value, list(choices))
    return value
