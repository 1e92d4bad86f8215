"""Putting times in order, one step apart, for the models that count steps."""

import re

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import some, warn

_NUMBERED = re.compile(r"(\D*)(\d{1,15})(\D*)")
_MOST_ADDED = 20  # steps without data for each one with, beyond which the values are hardly a time axis


def evenly_spaced(values: pd.Index, what: str) -> tuple[pd.Index, tuple[str, ...]]:
    """Two or more distinct `values`, in order and with the steps that they skip put in; and notes on that.

    Numbers, dates and numbered text ('week 9', 'week 10') have steps. Where there is no common step, or no
    order but the alphabet's, a warning says how they were taken.
    """
    if isinstance(values, pd.CategoricalIndex):
        warn_if_uneven(values.categories, what)
        return values, ()
    if places(values) is None:
        warn(
            f"{what} is text, and is taken in the order {some(values)}, one step apart. "
            "Use numbers, dates or a Categorical to set the order."
        )
        return values, ()
    values = values[np.argsort(np.asarray(places(values)), kind="stable")]
    steps = _steps(np.asarray(places(values)))
    if steps is None or steps[-1] > max(_MOST_ADDED * len(values), 200):
        warn_if_uneven(values, what)
        return values, ()
    step = (values[-1] - values[0]) / steps[-1] if values.dtype.kind in "iuf" else 1
    notes = (f"{what} moves in steps of {step:g}.",) * int(step != 1)
    if steps[-1] < len(values):
        return values, notes
    filled = _filled(values, steps)
    note = f"{what} skips {some(filled.delete(steps))}. Each gap counts, as a node without data."
    if len(filled) > 2 * len(values):
        warn(f"{note} That is most of its {len(filled)} nodes; if it is a code, number the times 1, 2, ...")
    return filled, (*notes, note)


def warn_if_uneven(values: pd.Index, what: str) -> None:
    """Warn if values that will be taken as one step apart are not."""
    line = None if isinstance(values, pd.CategoricalIndex) else places(values)
    if line is not None and len(line) > 2:
        gaps = np.abs(np.diff(line))
        if np.ptp(gaps) > 0.05 * gaps.min():
            widest = int(gaps.argmax())
            warn(
                f"{what} is unevenly spaced (the widest gap is between {some(values[widest : widest + 2])}), "
                "but the gaps do not count: each value is one step from the next. List every step, or "
                "number the steps."
            )


def places(values: pd.Index) -> Array | None:
    """Where the values lie in time. Monthly dates are counted in months, which differ in length."""
    if pd.api.types.infer_dtype(values) == "period":
        return np.asarray(pd.PeriodIndex(values).asi8, float)
    if isinstance(values, pd.DatetimeIndex):
        if _monthly(values):
            return np.asarray(12 * values.year + values.month, float)
        return np.asarray((values - values.min()) / pd.Timedelta(seconds=1))
    if pd.api.types.is_numeric_dtype(values):
        return np.asarray(values, float)
    parts = [match for value in values if (match := _NUMBERED.fullmatch(str(value)))]
    numbers = np.array([float(part[2]) for part in parts])
    alike = len({part.group(1, 3) for part in parts}) == 1 and len(set(numbers)) == len(values)
    return numbers if alike else None


def _monthly(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.is_normalized and (dates.day.nunique() == 1 or dates.is_month_end.all()))


def _steps(line: Array) -> Array | None:
    """How many steps each value is from the first, if the gaps are multiples of one step."""
    gaps = np.diff(line)
    if not 0 < gaps.min() > gaps.sum() / 1e9:
        return None
    counts = np.round(gaps / gaps.min())
    if gaps.sum() < 2**53 and not (gaps % 1).any():
        counts = gaps // np.gcd.reduce(gaps.astype(np.int64))
    elif np.abs(gaps / gaps[counts == 1].mean() - counts).max() > 0.025:
        return None
    return np.r_[0, np.cumsum(counts)].astype(np.int64)


def _filled(values: pd.Index, steps: Array) -> pd.Index:
    """A label for every step, of the same kind as `values`."""
    line = np.interp(np.arange(steps[-1] + 1), steps, np.asarray(places(values)))
    past = np.round(line - line[0]).astype(np.int64)
    if pd.api.types.is_numeric_dtype(values):
        return pd.Index(np.round(line).astype(np.int64) if values.dtype.kind in "iu" else line)
    if isinstance(values, pd.DatetimeIndex) and not _monthly(values):
        labels = list(values[0] + pd.to_timedelta(line, "s"))
    elif isinstance(values, pd.DatetimeIndex):
        shift = pd.offsets.MonthEnd if values.is_month_end.all() else lambda k: pd.DateOffset(months=k)
        labels = [values[0] + shift(k) for k in past.tolist()]
    elif first := isinstance(values[0], str) and _NUMBERED.fullmatch(values[0]):
        labels = [f"{first[1]}{int(first[2]) + k:0{len(first[2])}d}{first[3]}" for k in past]
    else:
        labels = [values[0] + k for k in past.tolist()]
    for step, value in zip(steps, values, strict=True):
        labels[step] = value
    return pd.Index(labels)
