"""Finding out how a text file is encoded."""

import codecs
from pathlib import Path

from ..errors import InputError

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_start(path: Path, what: str, size: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"the {what} {path} is a folder or a pipe. Name an ordinary file.")
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(
            f"the {what} {path} can't be read: {error.strerror}. Check its name and the working "
            "directory."
        ) from None


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, point to."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path, what: str, largest: int, remedy: str) -> str:
    """Read a small file in UTF-8, or in a Unicode encoding that it marks."""
    data = read_start(path, what, largest + 1)
    if len(data) > largest:
        raise InputError(f"the {what} {path} is over {largest >> 20} MB. Check that it is the one.")
    try:
        return data.decode(marked_encoding(data) or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of the {what} {path} is not UTF-8. {remedy}") from None
