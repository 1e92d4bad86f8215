"""The cells of an Excel sheet, as text."""

import datetime
import re
import unicodedata
import warnings
import zlib
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from pyinla_lite.errors import InputError, some, unknown, warn
from pyinla_lite.tables.layout import Row
from pyinla_lite.tables.numbers import STORED


def workbook_rows(file: Path, sheet: str | None) -> list[Row]:
    """The rows of `sheet`, or of the first visible sheet that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips
            names, rows = _read(file, sheet)
    except InputError:
        raise
    except (
        BadZipFile,
        LookupError,
        OSError,
        EOFError,
        SyntaxError,
        TypeError,
        ValueError,
        zlib.error,
    ) as error:
        raise InputError(f"It is not a whole Excel workbook: {error}.") from error
    if len(names) > 1:
        warn(
            f"{file.name!r} has the sheets {some(names)}. The first was read; the option sheet picks another."
        )
    return rows


def _read(file: Path, sheet: str | None) -> tuple[list[str], list[Row]]:
    from openpyxl import load_workbook

    with (
        open(file, "rb") as opened,
        closing(load_workbook(opened, read_only=True, data_only=True)) as values,
        closing(load_workbook(opened, read_only=True)) as formulas,
    ):
        if sheet is not None and sheet not in values.sheetnames:
            raise unknown("sheet", sheet, values.sheetnames)
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # some programs record a size that is too small
        visible = [page for page in values.worksheets if page.sheet_state == "visible"]
        tables = [page.title for page in visible if _has_rows(page, 2)]
        names = [sheet] if sheet else tables or [page.title for page in visible if _has_rows(page, 1)]
        if not names:
            return [], []
        cells = [list(row) for row in values[names[0]].iter_rows()]
        if any(cell.value is None for row in cells for cell in row):
            _check_formulas(cells, formulas[names[0]])
    width = max(map(len, cells), default=0)
    return names, [
        Row(line, [*map(_text, row), *[""] * (width - len(row))]) for line, row in enumerate(cells, 1)
    ]


def _has_rows(page: Any, width: int) -> bool:
    """Whether two rows have this many values. A sheet of remarks has one in each."""
    wide = (row for row in page.values if sum(value is not None for value in row) >= width)
    return len(list(islice(wide, 2))) == 2


def _check_formulas(cells: list[list[Any]], formulas: Any) -> None:
    """A formula that no spreadsheet has worked out would pass for an empty cell."""
    for row, sources in zip(cells, formulas.iter_rows(), strict=True):
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"Cell {source.coordinate} has a formula but no stored value. Open the file in a "
                    "spreadsheet program and save it again."
                )


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and value % 1 == 0
        and abs(value) < 1e16
    ):
        # A format such as 00000 is how spreadsheets show a code's leading zeros.
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return unicodedata.normalize("NFC", str(value)).strip() + STORED * isinstance(value, float)
