"""Reads a clean CSV quickly. Anything in doubt is left to the reader of all tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._native.scanning import NUMBER, TEXT, convert, scan
from ..errors import InputError
from .cells import TOTAL, RawColumn, decimal_mark, typed
from .size_limits import LARGEST_CELL, MOST_CELLS, MOST_ROWS

LARGEST_FILE = 1 << 31
_MARK = "\ufeff".encode()


def read_clean(
    path: Path, delimiter: str, names: list[str], line: int
) -> list[tuple[str, Any]] | None:
    """Return the columns of the rows from `line` on; None if the table isn't clean."""
    if delimiter not in (",", "\t", "|") or not all(names) or path.stat().st_size > LARGEST_FILE:
        return None
    data = path.read_bytes()
    above = re.match(rb"(?:[^\r\n]*\r?\n){%d}" % (line - 1), data)
    if not above or (not data.isascii() and data.find(_MARK, 1) > 0):
        return None
    start = above.end() or len(_MARK) * data.startswith(_MARK)
    rows, kinds = scan(data, start, ord(delimiter), len(names), LARGEST_CELL) or (0, [])
    if not 0 < rows <= min(MOST_ROWS, MOST_CELLS // len(names)):
        return None
    table, written = convert(data, start, ord(delimiter), rows, kinds)
    columns = [
        bits.view(np.float64) if kind == NUMBER else bits
        for bits, kind in zip(table, kinds, strict=True)
    ]
    # Each distinct text is judged only once.
    texts = {i: list(map(_unquoted, written[i])) for i, kind in enumerate(kinds) if kind == TEXT}
    if 0 in texts and TOTAL.fullmatch(texts[0][columns[0][-1]].strip()):
        return None

    labels = {i: RawColumn(names[i]) for i in texts}
    for i, column in labels.items():
        first_rows = np.searchsorted(np.maximum.accumulate(columns[i]), np.arange(len(texts[i])))
        column.extend(line + first_rows, texts[i])
        column.join_thousands()
    if len(texts) == len(names) and (labels[0].first("") or names[0] in labels[0].cells()):
        return None  # perhaps an empty row, or the header again
    try:
        if decimal_mark(list(labels.values()), delimiter) != ".":
            return None
    except InputError:
        return None
    for i, column in labels.items():
        columns[i] = typed(column, ".")[columns[i]]
    return list(zip(names, columns, strict=True))


def _unquoted(cell: bytes) -> str:
    return (cell[1:-1].replace(b'""', b'"') if cell.startswith(b'"') else cell).decode()
