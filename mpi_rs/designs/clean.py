"""Reads a clean CSV quickly. Anything in doubt is left to the reader of all tables."""

import re
from codecs import BOM_UTF8
from typing import Any

import numpy as np

from .._native.scanning import NUMBER, TEXT, convert, scan
from ..core.arrays import Integers
from ..errors import InputError
from .cells import TOTAL, RawColumn, decimal_mark, typed
from .delimited import DelimitedFile
from .size_limits import LARGEST_CELL, MOST_CELLS, MOST_COLUMNS, MOST_ROWS

LARGEST_FILE = 1 << 31


def read_clean(file: DelimitedFile, names: list[str], line: int) -> list[tuple[str, Any]] | None:
    """Return the columns of the rows from `line` on; None if the table isn't clean."""
    if not all(names) or len(names) > MOST_COLUMNS:
        return None
    start = _start_of_line(file, line)
    if start is None:
        return None
    scanned = scan(file.data, start, ord(file.delimiter), len(names), LARGEST_CELL)
    if scanned is None:
        return None
    rows, kinds = scanned
    if not 0 < rows <= min(MOST_ROWS, MOST_CELLS // len(names)):
        return None

    # A column of text comes as its distinct cells, and for each row a place among those. So each
    # distinct text is judged only once.
    table, distinct_cells = convert(file.data, start, ord(file.delimiter), rows, kinds)
    columns = list(table)
    texts: dict[int, RawColumn] = {}
    for index, kind in enumerate(kinds):
        if kind == NUMBER:
            columns[index] = table[index].view(np.float64)
        elif kind == TEXT:
            cells = list(map(_unquoted, distinct_cells[index]))
            if index == 0 and TOTAL.fullmatch(cells[table[0, -1]].strip()):
                return None
            if "\ufeff" in "".join(cells):  # as where two files were joined
                return None
            texts[index] = _distinct_texts(names[index], cells, table[index], line)

    if len(texts) == len(names) and (texts[0].first("") or names[0] in texts[0].cells()):
        return None  # perhaps an empty row, or the header again
    if not _has_decimal_points(list(texts.values()), file.delimiter):
        return None
    for index, distinct in texts.items():
        columns[index] = typed(distinct, ".")[table[index]]
    return list(zip(names, columns, strict=True))


def _start_of_line(file: DelimitedFile, line: int) -> int | None:
    """Return the line's first byte, or None if the scanner can't read such a file."""
    data = file.data
    if file.encoding not in ("utf-8", "utf-8-sig") or file.delimiter not in (",", "\t", "|"):
        return None
    if len(data) > LARGEST_FILE:
        return None
    if line == 1:
        return len(BOM_UTF8) if data.startswith(BOM_UTF8) else 0
    lines_above = re.match(rb"(?:[^\r\n]*\r?\n){%d}" % (line - 1), data)
    return lines_above.end() if lines_above else None


def _unquoted(cell: bytes) -> str:
    if cell.startswith(b'"'):
        cell = cell[1:-1].replace(b'""', b'"')
    return cell.decode()


def _distinct_texts(name: str, cells: list[str], places: Integers, first_line: int) -> RawColumn:
    """Return the distinct cells, each with the line where it first occurs."""
    # They are numbered as they first occur, so each one raises the highest place so far.
    first_rows = np.searchsorted(np.maximum.accumulate(places), np.arange(len(cells)))
    column = RawColumn(name)
    column.extend(first_line + first_rows, cells)
    column.join_thousands()
    return column


def _has_decimal_points(columns: list[RawColumn], delimiter: str) -> bool:
    try:
        return decimal_mark(columns, delimiter) == "."
    except InputError:
        return False
