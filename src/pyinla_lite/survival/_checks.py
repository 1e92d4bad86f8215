"""What the survival functions ask of a fit and of numbers, and how they group its subjects."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._options import number
from pyinla_lite.errors import InputError
from pyinla_lite.likelihoods.lifetimes import Survival
from pyinla_lite.model.functions import factor
from pyinla_lite.model.scope import Scope
from pyinla_lite.posterior.fit import Fit


def above_zero(value: Any, name: str) -> float:
    """A finite, positive number."""
    if not number(value, name) > 0:
        raise InputError(f"{name} must be above 0, not {value!r}.")
    return number(value, name)


def survival_family(fit: Any) -> Survival:
    """The fit's family, which must be one for `inla.surv()`."""
    if not isinstance(fit, Fit):
        raise InputError(f"This needs the result of inla(), not a {type(fit).__name__}.")
    if not isinstance(fit._model.responses.likelihood, Survival):
        raise InputError(f"This needs a survival model, and family={fit.family!r} is not one.")
    return fit._model.responses.likelihood


def groups(by: Any, scope: Scope, used: Array) -> tuple[Array, pd.Index]:
    """Each used row's group, and the groups' labels. `by` is a column's name, one value a row, or None."""
    if by is None:
        return np.zeros(used.sum(), int), pd.Index(["all"], name="group")
    values = scope.column(by, "by", complete=False)
    if values.ndim > 1:
        raise InputError("by must be one column.")
    if (pd.isna(values) & used).any():
        raise InputError(f"by is missing in {scope.rows(pd.isna(values) & used)}.")
    levels = factor(values[used]).remove_unused_categories()
    name = by if isinstance(by, str) else getattr(by, "name", None) or "group"
    return levels.codes.astype(int), levels.categories.rename(name)
