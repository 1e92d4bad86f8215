"""`read_table()`: one way in for every kind of table file."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite._options import choice, whole
from pyinla_lite._text_files import decode, read_bytes
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.memory import available
from pyinla_lite.tables.columns import typed_columns
from pyinla_lite.tables.delimited import delimited_rows
from pyinla_lite.tables.layout import find_table
from pyinla_lite.tables.workbook import workbook_rows

MAX_BYTES = 1 << 30
_TEXT = ("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", ".gz")
_OPTIONS = {
    "text": ("encoding", "separator", "decimal", "header", "skip", "text"),
    "Excel": ("sheet", "decimal", "header", "skip", "text"),
    "Parquet": (),
    "map": ("sheet", "encoding"),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    skip: int | Collection[int] | None = None,
    text: str | Collection[str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet or any file that geopandas reads. Codes keep their leading zeros.

    The encoding, the separator, the decimal mark and the header's place are worked out from the file. Where
    they are in doubt, an error or a warning names the option that settles it. `header` is the line that has
    the column names and `skip` the lines to leave out, both counted from 1. `text` names columns to keep as
    they are written. `sheet` picks a workbook's sheet or a map file's layer.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table needs a file's path, not {type(path).__name__}.")
    file = Path(path).expanduser()
    if not os.path.exists(file):
        raise InputError(f"There is no file {str(file)!r}.")
    given = {"sheet": sheet, "encoding": encoding, "separator": separator, "decimal": decimal}
    given_too = {"header": header, "skip": skip, "text": text}
    try:
        kind = _kind(file)
        for name, value in {**given, **given_too}.items():
            if value is not None and name not in _OPTIONS[kind]:
                raise InputError(f"The option {name} does not apply to {kind} files.")
        if kind == "Parquet":
            return _parquet(file)
        if kind == "map":
            return _map(file, sheet, encoding)
        mark = None if decimal is None else choice(decimal, "decimal mark", (".", ","))
        if kind == "Excel":
            rows = workbook_rows(file, sheet, MAX_BYTES)
        else:
            rows, separator = delimited_rows(
                decode(read_bytes(file, MAX_BYTES, available()), file.name, encoding), separator
            )
        skipped = {whole(line, "skip") for line in _several(skip)}
        rows = [row for row in rows if row.line not in skipped]
        cells = find_table(rows, None if header is None else whole(header, "header"), file.name)
        return typed_columns(cells, _several(text), mark, separator, file.name)
    except InputError as error:
        raise InputError(f"The table {str(file)!r} cannot be read. {error}") from error.__cause__


def _several(values: Any) -> list[Any]:
    return [] if values is None else list(values) if pd.api.types.is_list_like(values) else [values]


def _kind(file: Path) -> str:
    """The format, by the file's first bytes where they tell, since extensions are often wrong."""
    suffix, start = file.suffix.lower(), b""
    if file.is_file():
        try:
            with open(file, "rb") as opened:
                start = opened.read(4)
        except OSError as error:
            raise InputError(f"{error.strerror}.") from error
    if start == b"PAR1" or suffix in (".parquet", ".pq"):
        return "Parquet"
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            "It is an old or password-protected Excel file. Save it as a plain .xlsx or CSV file."
        )
    if suffix in (".xlsx", ".xlsm") or (start == b"PK\x03\x04" and suffix in (".xls", *_TEXT)):
        return "Excel"
    return "text" if suffix in (".xls", *_TEXT) and not file.is_dir() else "map"


def _parquet(file: Path) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        if file.is_file() and b"geo" in (parquet.read_schema(file).metadata or {}):
            import geopandas

            return geopandas.read_parquet(file.absolute())
        return pd.read_parquet(file.absolute())
    except (ArrowException, OSError, ValueError) as error:
        raise InputError(f"It is not a whole Parquet file: {error}") from error


def _map(file: Path, layer: str | None, encoding: str | None) -> pd.DataFrame:
    from pyinla_lite.spatial.map_files import read_map_file

    return read_map_file(file, layer, encoding)
