"""Matching rows to nodes by label, never by position."""

import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite.errors import InputError, nearest, shown, some, warn

_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(\.0*)?")


def label_text(label: Any) -> str:
    """The text of a label, with 7.0 written as 7, and accents and apostrophes written one way."""
    if isinstance(label, Real) and float(label).is_integer():
        return str(int(label))  # type: ignore[call-overload]
    return unicodedata.normalize("NFC", str(label)).replace("’", "'")


def _loose(label: Any) -> str:
    """The text of a label without padding: outer spaces, leading zeros, and a decimal point of zeros."""
    text = label_text(label).strip()
    return str(int(text.split(".")[0])) if _NUMBER.fullmatch(text) else text


def match_labels(values: Any, labels: pd.Index, column: str, target: str = "the graph") -> Array:
    """The position in `labels` of each value. Values that are not there are an error."""
    codes, distinct = pd.factorize(values if isinstance(values, pd.Categorical) else np.asarray(values))
    if (codes < 0).any():
        raise InputError(f"A label in {column!r} is missing, at position {some(np.flatnonzero(codes < 0))}.")
    distinct = pd.Index(np.asarray(distinct))
    found = labels.get_indexer(distinct)
    if (found < 0).any():
        found = _match_text(distinct, labels, found, column, target)
    if (found < 0).any():
        raise _unmatched(distinct[found < 0], np.bincount(codes)[found < 0], labels, column, target)
    return found[codes]


def _match_text(distinct: pd.Index, labels: pd.Index, found: Array, column: str, target: str) -> Array:
    """Match what is left by its digits, where only one label can be meant."""
    candidates: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        candidates.setdefault(_loose(label), []).append(position)
    found, changed, taken = found.copy(), [], set(found)
    for i in np.flatnonzero(found < 0):
        value = distinct[i]
        matches = candidates.get(_loose(value), [])
        padded = label_text(value) != label_text(value).strip()
        if len(matches) > 1 or (matches and matches[0] in taken and not padded):
            rivals = labels[matches] if len(matches) > 1 else distinct[found == matches[0]].insert(0, value)
            raise InputError(
                f"{shown(value)} in {column!r} cannot be matched to {target}: {some(rivals)} differ only in "
                "leading zeros or spacing. Read the column as text, so that leading zeros are kept."
            )
        if matches:
            found[i] = matches[0]
            taken.add(matches[0])
            if label_text(value) != label_text(labels[matches[0]]):
                changed.append(f"{shown(value)} to {shown(labels[matches[0]])}")
    if changed and (found >= 0).all():
        warn(
            f"{len(changed)} labels in {column!r} match {target} only without leading zeros or outer spaces, "
            f"and were matched so: {', '.join(changed[:3])}. Read the column as text to keep leading zeros."
        )
    return found


def _unmatched(values: pd.Index, counts: Array, labels: pd.Index, column: str, target: str) -> InputError:
    parts = []
    for value, count in zip(values[:5], counts, strict=False):
        guess = nearest(value, labels) if isinstance(value, str) else None
        hint = f"; closest: {guess!r}" if guess else ""
        parts.append(f"{shown(value)} ({count} row{'s' if count > 1 else ''}{hint})")
    more = f" and {len(values) - 5} more" if len(values) > 5 else ""
    return InputError(
        f"{column!r} has labels that are not in {target}: {', '.join(parts)}{more}. The labels there are "
        f"{some(labels, 4)}. Rows are matched by label, so correct them or build it with this column's labels."
    )
