"""From cells of text to columns of numbers, flags, dates and labels."""

import re

import numpy as np
import pandas as pd

from pyinla_lite._arrays import Array
from pyinla_lite._cached import cached_property
from pyinla_lite.errors import InputError, some, unknown, warn
from pyinla_lite.tables.numbers import MISSING, STORED, is_missing, is_number, parse_number
from pyinla_lite.tables.write import unguarded

_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number it would lose its zeros, or its last digits
_NO_TEXT = ("", "NA", "#N/A")
_DATE_FORMATS = {
    r"\d{4}-\d\d-\d\d([T ][\d:.]+)?": ["ISO8601"],
    r"\d{4}/\d\d?/\d\d?": ["%Y/%m/%d"],
    r"\d\d?\.\d\d?\.\d{4}": ["%d.%m.%Y"],
    r"\d\d?/\d\d?/\d{4}": ["%d/%m/%Y", "%m/%d/%Y"],
    r"\d\d?-\d\d?-\d{4}": ["%d-%m-%Y", "%m-%d-%Y"],
    r"\d\d? [A-Za-z]{3} \d{4}": ["%d %b %Y"],
    r"\d\d?-[A-Za-z]{3}-\d{4}": ["%d-%b-%Y"],
}
_WITH_UNIT = re.compile(r"[$€£]\s?[0-9.,]+|-?[0-9.,]+\s?[%$€£]")


class _Column:
    """A column by its distinct cells, each of which is read once."""

    def __init__(self, cells: pd.Series, file: str) -> None:
        self.name, self.lines, self.file = cells.name, cells.index, file
        self.codes, self.distinct = pd.factorize(cells.to_numpy())
        self.present = np.array([not is_missing(cell) for cell in self.distinct])
        self.values = self.distinct[self.present]

    @cached_property
    def readings(self) -> dict[str, Array]:
        """The values under each decimal mark that makes a number of them all."""
        found: dict[str, Array] = {}
        only_words = not len(self.values) and not set(_NO_TEXT).issuperset(self.distinct)  # such as "none"
        if only_words or any(map(_CODE.fullmatch, self.values)):
            return found
        for mark in ".,":
            numbers = []
            for cell in self.values:
                if (number := parse_number(cell, mark)) is None:
                    break
                numbers.append(number)
            else:
                found[mark] = np.array(numbers)
        return found

    def where(self, cell: str) -> str:
        return f"{cell[:40]!r} on line {self.lines[np.argmax(self.distinct[self.codes] == cell)]}"

    def numbers(self, mark: str) -> Array:
        doubtful = [cell for cell in self.distinct[~self.present] if cell.lower() not in MISSING]
        if doubtful:
            warn(
                f"In {self.file!r}, the column {self.name!r} has {self.where(doubtful[0])}, read as missing."
            )
        values = np.full(len(self.distinct), np.nan)
        values[self.present] = self.readings[mark]
        whole = self.present.all() and not any(
            re.search(f"[{mark}eEiI{STORED}]", cell) for cell in self.values
        )
        return (values.astype(np.int64) if whole and np.abs(values).max() < 2**53 else values)[self.codes]

    def text(self, missing: tuple[str, ...]) -> Array:
        return np.array([np.nan if c in missing else unguarded(c.strip()) for c in self.distinct], object)[
            self.codes
        ]

    def other(self) -> Array | pd.api.extensions.ExtensionArray | pd.Index:
        """Flags, dates or text."""
        if not len(self.values):
            return self.text(_NO_TEXT)
        kept = [cell if there else None for cell, there in zip(self.distinct, self.present, strict=True)]
        if all(cell.lower() in ("true", "false") for cell in self.values):
            flags = pd.array([cell and cell.lower() == "true" for cell in kept], "boolean")[self.codes]
            return flags.to_numpy(bool) if self.present.all() else flags
        formats = [
            form
            for pattern, forms in _DATE_FORMATS.items()
            if all(re.fullmatch(pattern, cell) for cell in self.values)
            for form in forms
        ]
        dates = [pd.to_datetime(kept, format=form, errors="coerce") for form in formats]
        dates = [reading for reading in dates if reading[self.present].notna().all()]
        if dates and dates[0].equals(dates[-1]):
            return dates[0][self.codes]
        if dates:
            warn(
                f"In {self.file!r}, the column {self.name!r} was read as text, because its dates, such as "
                f"{self.where(self.values[0])}, may have the day or the month first. Write them as 2024-01-31."
            )
        self._warn_if_nearly_numbers()
        return self.text(_NO_TEXT)

    def _warn_if_nearly_numbers(self) -> None:
        if any(map(_CODE.fullmatch, self.values)):
            return
        numeric = np.array([is_number(cell) for cell in self.values])
        rows = np.bincount(self.codes)[self.present]
        share = rows[numeric].sum() / rows.sum()
        bands = len(rows) <= 8 and rows.min() >= 5 and share < 0.9  # such as 0, 1, 2 and 3+
        if (share > 0.5 and not bands) or all(map(_WITH_UNIT.fullmatch, self.values)):
            odd = (
                self.values[~numeric]
                if not numeric.all()
                else [c for c in self.values if "," in c or "." in c]
            )
            why = "is not a number" if not numeric.all() else "does not fit one decimal mark with the rest"
            warn(
                f"In {self.file!r}, the column {self.name!r} was read as text, because {self.where(odd[0])} {why}. "
                "Correct such cells, or name the column in the option text if it holds labels."
            )


def typed_columns(
    cells: pd.DataFrame, text: list[str], decimal: str | None, separator: str | None, file: str
) -> pd.DataFrame:
    """The table with each column in its type. `separator` is None for a workbook."""
    for name in text:
        if name not in cells:
            raise unknown("column", name, list(cells))
    columns = {name: _Column(cells[name], file) for name in cells}
    readable = [column for name, column in columns.items() if name not in text]
    shown = {mark for column in readable if len(column.readings) == 1 for mark in column.readings}
    if len(shown) > 1 and decimal is None:
        commas = [column.name for column in readable if list(column.readings) == [","]]
        warn(f"{file!r} has decimal commas in {some(commas)} and decimal points elsewhere. Both were read.")
    typed = {}
    for name, column in columns.items():
        if name in text:
            typed[unguarded(name)] = column.text(("",))
        elif mark := _mark(column, decimal, shown, separator):
            typed[unguarded(name)] = column.numbers(mark)
        else:
            typed[unguarded(name)] = column.other()
    table = pd.DataFrame(typed)
    _warn_of_totals(table, cells.index, file)
    return table


def _mark(column: _Column, decimal: str | None, shown: set[str], separator: str | None) -> str | None:
    """The column's decimal mark, or None if it does not hold numbers. `shown` are the marks of other columns."""
    readings = column.readings
    if len(readings) < 2:
        mark = next(iter(readings), None)
        return mark if decimal in (None, mark) else None
    differ = readings["."] != readings[","]
    if not differ.any():
        return "."
    example = column.values[differ][0]
    if decimal or len(shown) == 1:
        return decimal or next(iter(shown))
    # Among 1.234 and 987, the point may well set off thousands, unless commas are taken up as separators.
    if "." in example and not shown and (separator in (",", " ") or (separator != ";" and differ.all())):
        return "."
    raise InputError(
        f"The column {column.name!r} has {column.where(example)}, which may be {readings['.'][differ][0]:g} or "
        f"{readings[','][differ][0]:g}. Give the decimal mark: decimal='.' or decimal=','."
    )


def _warn_of_totals(table: pd.DataFrame, lines: pd.Index, file: str) -> None:
    """A row of totals under any name, such as the country's, would be fitted as one more area."""
    numbers = table.select_dtypes("number")
    if len(table) < 5:
        return
    with np.errstate(all="ignore"):
        for end in (0, -1):
            row = numbers.iloc[end].to_numpy(float)
            sums = (row >= 20) & np.isfinite(row) & np.isclose(2 * row, numbers.sum(), rtol=1e-6)
            if sums.sum() >= min(2, max(numbers.shape[1], 1)):
                warn(
                    f"In {file!r}, line {lines[end]} is the sum of the other rows in {some(numbers.columns[sums])}. "
                    f"If it is a row of totals, give skip={lines[end]}."
                )
