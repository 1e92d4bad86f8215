"""Whatever a user gives as data, as a DataFrame with at least one row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError


def as_table(data: Any, name: str = "data") -> pd.DataFrame:
    """From a DataFrame, a dict of columns, or a table of a library that has `to_pandas`."""
    if isinstance(data, Mapping):
        data = _from_columns(data, name)
    elif not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame or a dict of columns, not {type(data).__name__}.")
    if not len(data):
        raise InputError("The data have no rows." if name == "data" else f"{name} has no rows.")
    return data


def as_newdata(newdata: Any) -> pd.DataFrame:
    """New rows may also be a list of dicts, and one row a Series or a dict of single values."""
    if isinstance(newdata, pd.Series):
        newdata = newdata.to_frame().T
    elif isinstance(newdata, list):
        newdata = _from_columns(newdata, "newdata")
    elif isinstance(newdata, Mapping) and not any(np.ndim(value) for value in newdata.values()):
        newdata = _from_columns([newdata], "newdata")
    return as_table(newdata, "newdata")


def _from_columns(columns: Any, name: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns)
    except (TypeError, ValueError) as error:
        advice = "; pass other objects in env=" * (name == "data")
        raise InputError(f"The columns of {name} must be equally long{advice}. ({error})") from None
