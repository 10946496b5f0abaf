"""Reads a user's file, and finds out how its text is encoded."""

import math
from pathlib import Path

from ..errors import InputError

# UTF-16 and UTF-32 are known by their byte-order marks. If they may also come without one,
# charset-normalizer takes some short files in UTF-8 or Windows-1252 for Chinese in UTF-16.
_UNICODE = ("ascii", "utf_8", "utf_16", "utf_32")
WESTERN = "cp1252"
# The library's measure of how garbled a text looks. A small table of French, Finnish or Portuguese
# words reaches 0.4, well over its usual limit of 0.2.
_MOST_CHAOS = 0.5


def read_bytes(path: Path, what: str, most: int = -1) -> bytes:
    """Return the whole file, or its first `most` bytes. Errors call it `what`."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"the {what} {path} is a folder or a pipe. Name an ordinary file.")
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(
            f"the {what} {path} can't be read: {error.strerror}. Check its name and the working "
            "directory."
        ) from None


def encoding_of(data: bytes, may_be_western: bool = False) -> str | None:
    """Return the name of the codec that reads this text, or None if none is likely."""
    from charset_normalizer import from_bytes  # which a run without text files needn't load

    candidates = [*_UNICODE, WESTERN] if may_be_western else [*_UNICODE]
    # Valid Unicode must win however odd it looks. Left to rank the matches, the library takes
    # UTF-8 with cells such as Δt for Windows-1252.
    matches = from_bytes(
        data, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False
    )
    for match in matches:
        if match.encoding in ("ascii", "utf_8"):
            return "utf-8-sig" if match.bom else "utf-8"
    best = matches.best()
    if best is None or (best.encoding == WESTERN and best.chaos >= _MOST_CHAOS):
        return None
    return best.encoding.replace("_", "-")


def read_text(path: Path, what: str, largest: int) -> str:
    """Read a small file in one of Unicode's encodings."""
    data = read_bytes(path, what, largest + 1)
    if len(data) > largest:
        raise InputError(f"the {what} {path} is over {largest >> 20} MB. Check that it is the one.")
    try:
        text = data.decode(encoding_of(data) or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} of the {what} {path} is not UTF-8. Save it as UTF-8."
        ) from None
    refuse_zero_bytes(text, f"the {what} {path}")
    return text


def refuse_zero_bytes(text: str, name: str) -> None:
    if "\0" in text:
        raise InputError(
            f"{name} holds zero bytes, as UTF-16 without a byte-order mark does. Save it as UTF-8."
        )
