"""Finding the table among the titles, notes and totals of a sheet."""

import re
from collections import Counter
from typing import NamedTuple

import pandas as pd

from pyinla_lite._text_files import require_room
from pyinla_lite.errors import InputError, some, warn
from pyinla_lite.linalg.memory import available
from pyinla_lite.tables.numbers import is_missing, is_number

_SAMPLE = 100
_PER_ROW, _PER_CELL = 300, 100  # bytes of memory, while each cell is a piece of text
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|totalt|sum|summe|gesamt|insgesamt|skupaj)\b.{0,12}", re.I
)
_NOTE = re.compile(r"(sources?|notes?)\b|[#*]", re.I)


class Row(NamedTuple):
    """A row's cells, and the line of the file where it starts."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.cells))


def require_cells(rows: int, cells: int) -> None:
    """Refuse a table that cannot be held in memory as text."""
    advice = "Delete the rows and columns that are not needed, or save it as Parquet."
    require_room(_PER_ROW * rows + _PER_CELL * cells, available(), advice)


def find_table(rows: list[Row], header: int | None, name: str) -> pd.DataFrame:
    """The table's cells as text, under its column names and indexed by line."""
    empty = {row.line for row in rows if not "".join(row.cells).strip("-–—")}
    rows = [row for row in rows if row.line not in empty]
    if not rows:
        raise InputError("It is empty.")
    if header is None:
        header = _header_line(rows[:_SAMPLE], empty, name)
    head = next((row for row in rows if row.line == header), None)
    if head is None:
        raise InputError(f"The header cannot be line {header}, which is empty.")
    body = [row for row in rows if row.line > header]
    if not body:
        raise InputError(f"It has column names on line {header}, but no rows below them.")
    _drop_footer(body, head, empty, name)
    _check_first_row(body[:_SAMPLE], head)
    return _frame(body, head)


def _header_line(rows: list[Row], empty: set[int], name: str) -> int:
    """The fullest row of words above the first row of numbers."""
    start = 0
    for i, row in enumerate(rows[:20]):
        # Details of an export come as "key, value" lines, and end at an empty one.
        if i and row.line - 1 in empty and row.filled > 1 and not row.has_numbers:
            start = i if any(below.has_numbers for below in rows[i:]) and row.filled >= rows[-1].filled else 0
            break
        if row.filled > 2:
            break
    fullest = max(row.filled for row in rows[start:])
    wide = [
        row
        for row in rows[start:]
        if 2 * row.filled > fullest or (row.filled + 1 == fullest and not row.cells[0])
    ]
    first = next((i for i, row in enumerate(wide) if row.has_numbers), 0)
    head = max(wide[:first] or wide[:1], key=lambda row: row.filled + (not row.cells[0]))
    if all(is_number(cell) for cell in head.cells if cell):
        raise InputError(
            f"Line {head.line} has only numbers, where the column names belong. Add a line of names, or give "
            "the options header and separator."
        )
    passed = [row.line for row in rows if row.line < head.line and row.filled >= min(3, head.filled)]
    if passed:
        warn(
            f"In {name!r}, line {head.line} was taken as the header, and line {some(passed)} above it left out."
        )
    return head.line


def _drop_footer(body: list[Row], head: Row, empty: set[int], name: str) -> None:
    """Take notes and a row of totals off the end."""
    end = len(body)
    while end > 1 and head.filled > 1 and body[end - 1].filled == 1 and body[end - 1].cells[0]:
        end -= 1
    for i, row in enumerate(body[end:], end):
        if not is_number(row.cells[0]) and (row.line - 1 in empty or _NOTE.match(row.cells[0])):
            warn(f"In {name!r}, the notes from line {row.line} on ({row.cells[0][:40]!r}) were left out.")
            del body[i:]
            break
    last = body[-1]
    column, label = next((j, cell) for j, cell in enumerate(last.cells) if cell)
    totals = len(body) > 2 and last.has_numbers and _TOTAL.fullmatch(label)
    if totals and not any(row.cells[column : column + 1] == [label] for row in body[:-1]):
        warn(f"In {name!r}, line {last.line} ({label!r}) is a row of totals, and was left out.")
        body.pop()


def _check_first_row(body: list[Row], head: Row) -> None:
    """Refuse a row of words that stands over columns of numbers."""
    first, rest = body[0], [row for row in body[1:] if len(row.cells) == len(body[0].cells)]
    if first.has_numbers or len(rest) < 2:
        return
    numeric = [
        j for j in range(len(first.cells))
        if all(is_number(row.cells[j]) or is_missing(row.cells[j]) for row in rest)
        and any(is_number(row.cells[j]) for row in rest)
    ]  # fmt: skip
    words = [first.cells[j] for j in numeric if not is_missing(first.cells[j])]
    if len(words) > 1 or (words and len(numeric) > 1):
        raise InputError(
            f"Line {first.line} has {some(words, 3)} above columns of numbers. If these are units, give "
            f"skip={first.line}; if they are the column names and line {head.line} is not, give header={first.line}."
        )


def _frame(body: list[Row], head: Row) -> pd.DataFrame:
    names = [cell.strip() for cell in head.cells]
    if all(len(row.cells) == len(names) + 1 and row.cells[-1] for row in body[:_SAMPLE]) and all(
        row.cells[0] == str(i) for i, row in enumerate(body, 1)
    ):
        names.insert(0, "")  # R's write.table gives its row numbers no name
    named = max(j for j, cell in enumerate(names) if cell) + 1
    for row in body:
        if len(row.cells) < named or any(row.cells[len(names) :]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but the header on line {head.line} has {named}. Is "
                "the file cut short, or does a cell hold the separator without quotation marks?"
            )
    twice = [cell for cell, count in Counter(names).items() if cell and count > 1]
    if twice:
        raise InputError(f"The header on line {head.line} has the name {some(twice)} more than once.")
    width = min(len(names), max(len(row.cells) for row in body))
    names = names[:width]
    if any(len(row.cells) < width for row in body):
        require_cells(0, len(body) * width)
    cells = [row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width] for row in body]
    columns = [cell or f"Unnamed: {j}" for j, cell in enumerate(names)]
    frame = pd.DataFrame(cells, [row.line for row in body], columns, object)
    return frame.loc[:, [bool(cell) or any(frame.iloc[:, j]) for j, cell in enumerate(names)]]
