"""Numbers as they are written, with either decimal mark."""

import re
import unicodedata

MISSING = frozenset(["", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "."])
DOUBTFUL = re.compile(r"[-–—:?*…]|\.{2,3}|#[A-Z/0]+[!?]")
"""What spreadsheets and statistical offices put in place of a number. A dash may also mean 0."""

STORED = "\x1f"
"""Follows a workbook's own number, which unlike typed text has no decimal mark to doubt. `strip` removes it."""

_SPELLING = str.maketrans({"−": "-", "–": "-", "’": "'"})


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    whole = f"[0-9]+|{thousands}|{lakhs}"
    digits = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?[0-9]+)?|inf|infinity)", re.I)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def parse_number(cell: str, mark: str) -> float | None:
    """The cell's value if its decimal mark is `mark`, or None if it is then no number."""
    if cell.endswith(STORED):
        return float(cell.strip())
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):
            return None  # a footnote's ² would become a digit
        cell = unicodedata.normalize("NFKC", cell).translate(_SPELLING)
    return float(cell.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether the cell, in a column of numbers, stands for none."""
    return cell.lower() in MISSING or bool(DOUBTFUL.fullmatch(cell))
