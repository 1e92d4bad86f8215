"""Regression splines, in the bases of R's `bs` and `ns`. Each keeps its knots in `memory`, for new data."""

from typing import Any

import numpy as np

from pyinla_lite._arrays import Array
from pyinla_lite._options import whole
from pyinla_lite.errors import InputError

_MOST_COLUMNS = 200


def _spline(memory: dict[str, Any], x: Array, degree: int, count: int | None, knots: Any, ends: Any) -> Any:
    """All B-splines of a degree, on the given knots or else on `count` of them at the quantiles of x."""
    from scipy.interpolate import BSpline

    if not memory:
        if knots is not None and count not in (None, np.size(knots)):
            raise InputError("Its df and its knots give different numbers of columns. Leave one out.")
        count = count or 0
        if max(count, np.size(knots)) + degree > _MOST_COLUMNS:
            raise InputError(
                f"A spline has at most {_MOST_COLUMNS} columns. For more, use f(x, model='rw2')."
            )
        low, high = (np.nanmin(x), np.nanmax(x)) if ends is None else np.sort(ends)
        if knots is None:
            knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, count + 2)[1:-1])
        inner = np.sort(np.ravel(knots))
        if not (low < high and ((low < inner) & (inner < high)).all()):
            raise InputError("Its knots must lie strictly inside the range. Lower df, or give knots=.")
        memory["knots"] = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)].astype(float)
    return BSpline(memory["knots"], np.eye(len(memory["knots"]) - degree - 1), degree)


def b_splines(memory: dict[str, Any], x: Array, df: Any, knots: Any, degree: Any, ends: Any) -> Array:
    """Every B-spline but the first, whose place the intercept takes."""
    degree = whole(degree, "degree")
    count = None if df is None else whole(df, "df", degree) - degree
    return _spline(memory, x, degree, count, knots, ends)(x)[:, 1:]


def natural_splines(memory: dict[str, Any], x: Array, df: Any, knots: Any, ends: Any) -> Array:
    """Cubic splines that are 0 at the lower end, and straight at and beyond both ends."""
    spline = _spline(memory, x, 3, None if df is None else whole(df, "df") - 1, knots, ends)
    limits = memory["knots"][[0, -1]]
    inside = np.clip(x, *limits)
    basis = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    unbent = np.linalg.qr(spline(limits, 2)[:, 1:].T, mode="complete")[0][:, 2:]
    return basis[:, 1:] @ unbent
