"""Splitting text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pyinla_lite.errors import InputError
from pyinla_lite.tables.layout import Row, require_cells

_SAMPLE = 200


def delimited_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows, and the separator: as given, as a first line `sep=;` declares, or the one that fits best."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    separator = {"\\t": "\t", "tab": "\t", None: None}.get(separator, separator) or _separator(text)
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\n\r':
        raise InputError(f"The separator must be one character, not {separator!r}.")
    lines = text.count("\n")
    require_cells(lines, lines + text.count(separator))
    return list(_rows(text, separator)), separator


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines, line = io.StringIO(_trimmed(text, separator)).readlines(), 1
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
    reader = csv.reader(lines, **dialect)
    try:
        for cells in reader:
            if reader.line_num > line or line == len(lines):
                # A stray quotation mark swallows the lines after it, so such a row must be well formed.
                next(csv.reader(lines[line - 1 : reader.line_num], strict=True, **dialect))
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'Line {line} opens a quotation mark (") that does not close at the end of a cell.'
        ) from None


def _trimmed(text: str, separator: str) -> str:
    if separator != " " and '" ' not in text:
        return text
    return "\n".join(line.rstrip(" ") for line in text.split("\n"))


def _separator(text: str) -> str:
    """The separator that gives the most rows one width. A comma loses ties, as it may be a decimal mark."""
    sample = text[:100_000]

    def widths(separator: str) -> Counter[int]:
        rows = csv.reader(
            io.StringIO(_trimmed(sample, separator)), delimiter=separator, skipinitialspace=True
        )
        return Counter(len(cells) for cells in islice(rows, _SAMPLE) if any(map(str.strip, cells)))

    def agreeing(separator: str) -> int:
        return max((count for width, count in widths(separator).items() if width > 1), default=0)

    best = max("\t;,|", key=agreeing)
    lines = widths(best).total()
    if 2 * agreeing(best) >= lines:
        return best
    # Columns set apart by spaces, as R's write.table leaves them, or else a single column.
    spaced = widths(" ")
    return " " if agreeing(" ") >= max(lines - 1, 2) and 1 not in spaced else best if agreeing(best) else ","
