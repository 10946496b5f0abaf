"""Reads a file of designs: finds its header, checks its rows, and types its columns."""

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.textfiles import read_bytes
from ..errors import InputError, tell
from ..options.groups import TableOptions
from ..process.interrupts import guard
from .cells import TOTAL, RawColumn, is_number, typed_columns
from .columns import Table, checked, positional_names
from .delimited import DelimitedFile, Row, read_clean
from .size_limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS

SAMPLE_ROWS = 200
BLOCK_CELLS = 200_000
# How files begin. The others are xls, gzip, HDF5, Parquet and NumPy's.
_XLSX = b"PK\x03\x04"
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"PAR1", b"\x93NUMPY")


class Cells(NamedTuple):
    """A file's columns as text. One that the header doesn't name has an empty name."""

    columns: list[RawColumn]
    delimiter: str


class _OpenTable(NamedTuple):
    #: Those that aren't empty.
    rows: Iterator[Row]
    #: None for a workbook.
    text_file: DelimitedFile | None

    @property
    def delimiter(self) -> str:
        return self.text_file.delimiter if self.text_file else ""


def read_table(path: Path, options: TableOptions, for_a_program: bool = False) -> Table:
    table = _open(path, options)
    needs_cells_as_text = for_a_program or options.missing is not None or options.decimal == ","
    with _reading(path):
        names, body = _split_header(table.rows, options.header_line, path)
        first_rows = list(islice(body, 1))
        if first_rows and table.text_file and not needs_cells_as_text:
            first_line, _ = first_rows[0]
            if clean := read_clean(table.text_file, names, first_line):
                return Table(checked(clean))
        columns = _raw_columns(names, chain(first_rows, body))
        for column, name in zip(columns, positional_names(len(columns)), strict=True):
            column.name = column.name or name
        return typed_columns(columns, table.delimiter, options, for_a_program)


def read_cells(path: Path, options: TableOptions) -> Cells:
    """Read a table for a caller that knows what its columns should hold."""
    table = _open(path, options)
    with _reading(path):
        names, body = _split_header(table.rows, options.header_line, path)
        if not any(names):
            names = positional_names(len(names))
        return Cells(_raw_columns(names, body), table.delimiter)


def _open(path: Path, options: TableOptions) -> _OpenTable:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {options.decimal!r}. Use . or ,")
    start = read_bytes(path, "table", 8)
    if start.startswith(_OTHER_FORMATS):
        raise InputError(
            f"the table {path} is in a format that isn't read. Save it as CSV or xlsx."
        )
    if start.startswith(_XLSX):
        from . import workbook  # which loads zipfile

        return _OpenTable(_not_empty(workbook.rows(path, options.sheet)), None)
    file = DelimitedFile(path, options.encoding)
    return _OpenTable(_not_empty(file.rows()), file)


def _not_empty(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file in any error, and pause the garbage collector."""
    collecting = gc.isenabled()
    gc.disable()  # rows hold no cycles, and looking for some doubles the time
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None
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

    at = _place_of_header([cells for _, cells in sample])
    line, cells = sample[at]
    if number := next(filter(is_number, cells), None):
        raise InputError(
            f"line {line} should name the columns, but holds the number {number.strip()}. Name "
            "every column, and put text that holds a comma in quotes. Or give the header's line "
            "with --header-line, which is 0 for none."
        )
    return [cell.strip() for cell in cells], chain(sample[at + 1 :], rows)


def _place_of_header(sample: list[list[str]]) -> int:
    """Pass over any title, which is narrower than the rows below it."""
    usual_width = Counter(map(_width, reversed(sample))).most_common(1)[0][0]

    def may_be_header(cells: list[str]) -> bool:
        width = _width(cells)
        if width >= usual_width:
            return True
        if not cells[0]:  # an index column often has no name
            width += 1
        return len(cells) >= len(sample[-1]) and width > max(1, usual_width / 2)

    return next(place for place, cells in enumerate(sample) if may_be_header(cells))


def _raw_columns(names: list[str], rows: Iterator[Row]) -> list[RawColumn]:
    width = len(names)
    if width > MOST_COLUMNS:
        raise InputError(f"the table has {width:,} columns. Keep to {MOST_COLUMNS:,} or fewer.")
    columns = [RawColumn(name) for name in names]
    count = 0
    while block := list(islice(rows, max(1, BLOCK_CELLS // width))):
        guard.check()
        count += len(block)
        if count > MOST_ROWS or count * width > MOST_CELLS:
            raise InputError(
                f"the table has over {MOST_ROWS:,} rows or {MOST_CELLS:,} cells. Use fewer designs."
            )
        _fit_to_header(block, names)
        lines = np.array([line for line, _ in block])
        cells_by_column = zip(*(cells for _, cells in block), strict=True)
        for column, texts in zip(columns, cells_by_column, strict=True):
            column.extend(lines, texts)
        last_line, last_cells = block[-1]
    if count == 0:
        raise InputError("the table has a header but no designs. Add a row for each.")
    if count > 1 and TOTAL.fullmatch(last_cells[0].strip()) and any(map(is_number, last_cells)):
        raise InputError(f"line {last_line} looks like a total, not a design. Remove or rename it.")
    return [column for column in columns if column.name or not column.blank]


def _fit_to_header(rows: list[Row], names: list[str]) -> None:
    """Add or drop empty cells at each row's end, and refuse a row that still doesn't fit."""
    width = len(names)
    needed = max((i + 1 for i, name in enumerate(names) if name), default=width)
    for line, cells in rows:
        if len(cells) != width:
            if len(cells) < needed or _width(cells[width:]):
                raise InputError(
                    f"line {line} has {len(cells)} cells, but the table has {needed} columns. "
                    "Give it a cell for each, and put text that holds the separator in quotes."
                )
            cells[:] = (cells + [""] * width)[:width]
        if cells == names:
            raise InputError(f"line {line} repeats the header. Remove it.")
