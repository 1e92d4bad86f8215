"""From a file to its text, however it was compressed or encoded."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from pyinla_lite.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COPIES = 6  # of a file's size, at the peak of decoding it
_STRAY = re.compile("[\udc80-\udcff]")  # where "surrogateescape" puts the bytes that are not UTF-8


def require_room(size: float, room: float, advice: str = "") -> None:
    """Refuse to go on with a file that needs `size` bytes of memory, where there is only `room`."""
    if size > room:
        raise InputError(
            f"Reading it needs an estimated {size / 2**30:,.1f} GiB of memory or more, and "
            f"{room / 2**30:,.1f} GiB is available. {advice}".strip()
        )


def read_bytes(path: Path, limit: int, room: float) -> bytes:
    """A file's contents, unpacked if they are gzipped, and if they can be decoded in `room` bytes of memory."""
    size = 0
    try:
        with open(path, "rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            source, parts = gzip.GzipFile(fileobj=file) if zipped else file, list[bytes]()
            while part := source.read(1 << 22):
                parts.append(part)
                if (size := size + len(part)) > limit or _COPIES * size > room:
                    break
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{getattr(error, 'strerror', None) or error}.") from error
    if size > limit:
        raise InputError(f"It is larger than the limit of {limit >> 20} MiB.")
    if _COPIES * size > room:
        raise InputError(
            f"It is too large to read in the {room / 2**30:,.1f} GiB of memory that is available."
        )
    return b"".join(parts)


def decode(raw: bytes, name: str | None = None, encoding: str | None = None) -> str:
    """Text with composed accents and plain line ends. A guess at the code page warns, if given a `name`."""
    encoding = encoding or _marked_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else raw.decode("utf-8", "surrogateescape")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"It cannot be decoded as {encoding!r}: {error}.") from error
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if re.search("[\x01-\x08]", text[:2000]):
        raise InputError("It is not a text file.")
    if text.isascii():
        return text.replace("\0", "")
    stray = _STRAY.search(text)
    text = _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    if stray and name:
        at = stray.start()
        sample = text[max(at - 15, text.rfind("\n", 0, at) + 1) : at + 15].partition("\n")[0]
        line = text.count("\n", 0, at) + 1
        warn(
            f"{name!r} is not in UTF-8, and was read in the Western European code page (cp1252): line {line} "
            f"has {sample!r}. If that is wrong, save the file as UTF-8, or give a table's encoding."
        )
    return unicodedata.normalize("NFC", text.replace("\0", ""))


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in its digits and separators, whose every other byte is zero.
    start = raw[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
