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
from zipfile import BadZipFile, ZipFile

from pyinla_lite.errors import InputError, some, unknown, warn
from pyinla_lite.tables.layout import Row, require_cells
from pyinla_lite.tables.numbers import STORED

_BYTES_PER_CELL = 40  # in a sheet's XML


def workbook_rows(file: Path, sheet: str | None, limit: int) -> list[Row]:
    """The rows of `sheet`, or of the first visible sheet that holds a table. `limit` is in unpacked bytes."""
    try:
        with ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > limit:
            raise InputError(f"Unpacked, it is larger than the limit of {limit >> 20} MiB.")
        require_cells(0, size // _BYTES_PER_CELL)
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
    from openpyxl.cell.read_only import EMPTY_CELL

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
        rows, blanks = list[Row](), dict[int, list[Any]]()
        for line, cells in enumerate(values[names[0]].iter_rows(), 1):
            # A format alone makes a cell, however far out, so nothing is kept for what is empty.
            used = [j for j, cell in enumerate(cells) if cell.value is not None]
            if used or (rows and rows[-1].cells):
                rows.append(Row(line, [_text(cell) for cell in cells[: used[-1] + 1]] if used else []))
            if used and len(rows) > 1 and not rows[-2].cells:
                rows[-2] = Row(line - 1, [])
            if cells and (blank := [c.column for c in cells if c is not EMPTY_CELL and _is_blank(c)]):
                blanks[line] = blank
        if blanks:
            _check_formulas(blanks, formulas[names[0]])
    width = max((len(row.cells) for row in rows), default=0)
    require_cells(0, len(rows) * width)
    return names, [Row(line, [*cells, *[""] * (width - len(cells))]) for line, cells in rows]


def _is_blank(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "n"


def _has_rows(page: Any, width: int) -> bool:
    """Whether two rows have this many values. A sheet of remarks has one in each."""
    wide = (row for row in page.values if row and sum(value is not None for value in row) >= width)
    return len(list(islice(wide, 2))) == 2


def _check_formulas(blanks: dict[int, list[Any]], formulas: Any) -> None:
    """A formula that no spreadsheet has worked out would pass for an empty cell."""
    for line, sources in enumerate(formulas.iter_rows(max_row=max(blanks)), 1):
        for column in blanks.get(line, ()):
            if (source := sources[column - 1]).data_type == "f":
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
