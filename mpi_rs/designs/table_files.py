"""Reads a file of designs: finds its header, checks its rows, and types its columns."""

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.textfiles import read_start
from ..errors import InputError, tell
from ..options.groups import TableOptions
from ..process.interrupts import guard
from . import delimited, workbook
from .cells import TOTAL, RawColumn, is_number, typed_columns
from .clean import read_clean
from .columns import Table, checked, positional_names
from .size_limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS

Row = tuple[int, list[str]]  # its line, and its cells
SAMPLE_ROWS = 200
BLOCK_CELLS = 200_000


class Cells(NamedTuple):
    """A file's columns as text. One that the header doesn't name has an empty name."""

    columns: list[RawColumn]
    delimiter: str


def read_table(path: Path, options: TableOptions, for_a_program: bool = False) -> Table:
    rows, delimiter, encoding = _open(path, options)
    with _reading(path):
        names, body = _split_header(rows, options.header_line, path)
        first = list(islice(body, 1))
        plain = not for_a_program and options.missing is None and options.decimal != ","
        quick = (
            first and plain and encoding in ("utf-8", "utf-8-sig") and len(names) <= MOST_COLUMNS
        )
        if quick and (clean := read_clean(path, delimiter, names, first[0][0])):
            return Table(checked(clean))
        columns = _raw_columns(names, chain(first, body))
        for column, name in zip(columns, positional_names(len(columns)), strict=True):
            column.name = column.name or name
        return typed_columns(columns, delimiter, options, for_a_program)


def read_cells(path: Path, options: TableOptions) -> Cells:
    """Read a table for a caller that knows what its columns should hold."""
    rows, delimiter, _ = _open(path, options)
    with _reading(path):
        names, body = _split_header(rows, options.header_line, path)
        if not any(names):
            names = positional_names(len(names))
        return Cells(_raw_columns(names, body), delimiter)


def _open(path: Path, options: TableOptions) -> tuple[Iterator[Row], str, str]:
    """Return the rows that aren't empty, and the file's separator and encoding."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {options.decimal!r}. Use . or ,")
    start = read_start(path, "table", 8)
    if start.startswith(b"PK\x03\x04"):
        rows, delimiter, encoding = workbook.rows(path, options.sheet), "", ""
    elif start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"PAR1", b"\x93NUMPY")):
        raise InputError(
            f"the table {path} is in a format that isn't read. Save it as CSV or xlsx."
        )
    else:
        rows, delimiter, encoding = delimited.rows(path, options.encoding)
    return (row for row in rows if "".join(row[1]).strip()), delimiter, encoding


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in any error, and pause the garbage collector."""
    collecting = gc.isenabled()
    gc.disable()  # rows hold no cycles, and looking for some doubles the time
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    finally:
        if collecting:
            gc.enable()


def _width(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _split_header(
    rows: Iterator[Row], header_line: int | None, path: Path
) -> tuple[list[str], Iterator[Row]]:
    if header_line:
        line, cells = next((row for row in rows if row[0] >= header_line), (0, []))
        if line != header_line:
            raise InputError(
                f"line {header_line} is empty. Give --header-line the column names' line."
            )
        return [cell.strip() for cell in cells], rows
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError("the table is empty. Give it a header, and a row for each design.")
    if header_line == 0 or all(is_number(cell) for cell in sample[0][1] if cell.strip()):
        if header_line is None:
            tell(f"{path} has no header, so its columns are named x1, x2 and so on")
        return [""] * len(sample[0][1]), chain(sample, rows)

    # A title is narrower than the rows below it. A header may lack the name of an index column.
    usual = Counter(_width(cells) for _, cells in reversed(sample)).most_common(1)[0][0]
    length = len(sample[-1][1])
    at = next(
        place
        for place, (_, cells) in enumerate(sample)
        if _width(cells) >= usual
        or (len(cells) >= length and _width(cells) + (not cells[0]) > max(1, usual / 2))
    )
    line, cells = sample[at]
    if number := next(filter(is_number, cells), None):
        raise InputError(
            f"line {line} should name the columns, but holds the number {number.strip()}. Name "
            "every column, and put text that holds a comma in quotes. Or give the header's line "
            "with --header-line, which is 0 for none."
        )
    return [cell.strip() for cell in cells], chain(sample[at + 1 :], rows)


def _raw_columns(names: list[str], rows: Iterator[Row]) -> list[RawColumn]:
    width, count = len(names), 0
    if width > MOST_COLUMNS:
        raise InputError(f"the table has {width:,} columns. Keep to {MOST_COLUMNS:,} or fewer.")
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    columns = [RawColumn(name) for name in names]
    last: Row = (0, [])
    while block := list(islice(rows, max(1, BLOCK_CELLS // width))):
        guard.check()
        count, last = count + len(block), block[-1]
        if count > MOST_ROWS or count * width > MOST_CELLS:
            raise InputError(
                f"the table has over {MOST_ROWS:,} rows or {MOST_CELLS:,} cells. Use fewer designs."
            )
        for line, cells in block:
            if len(cells) != width:
                if len(cells) < needed or _width(cells[width:]):
                    raise InputError(
                        f"line {line} has {len(cells)} cells, but the table has {needed} columns. "
                        "Give it a cell for each, and put text that holds the separator in quotes."
                    )
                cells[:] = (cells + [""] * width)[:width]
            if cells == names:
                raise InputError(f"line {line} repeats the header. Remove it.")
        lines = np.array([line for line, _ in block])
        for column, texts in zip(
            columns, zip(*(row[1] for row in block), strict=True), strict=True
        ):
            column.extend(lines, texts)
    if count == 0:
        raise InputError("the table has a header but no designs. Add a row for each.")
    if count > 1 and TOTAL.fullmatch(last[1][0].strip()) and any(map(is_number, last[1])):
        raise InputError(f"line {last[0]} looks like a total, not a design. Remove or rename it.")
    return [column for column in columns if column.name or not column.blank]
