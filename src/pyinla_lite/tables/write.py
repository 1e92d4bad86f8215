"""CSV files whose text a spreadsheet will not take for a formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.tables.numbers import is_number

_FORMULA = re.compile(r"'*\s*[=+\-@]")


def guarded(cell: Any) -> Any:
    """Text such as =1+1 gets the apostrophe that marks it as text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not is_number(cell) else cell


def unguarded(cell: str) -> str:
    """The text that `guarded` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the columns, without the index. The byte-order mark makes Excel read accents rightly."""
    safe = table.rename(columns=guarded)
    for name in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[name] = safe[name].astype(object).map(guarded)
    safe.to_csv(path, index=False, encoding="utf-8-sig")
