"""Results as CSV that is safe to open in a spreadsheet."""

import csv
import io
from decimal import Decimal
from typing import Any, BinaryIO

from ..results.run import Run
from ..results.study import Study

_BLOCK_ROWS = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBERS = (float, int, Decimal)


def _cell(value: Any) -> Any:
    """Return a cell. A leading apostrophe makes a spreadsheet show text instead of running it."""
    if value is None or isinstance(value, _NUMBERS):
        return None if value != value else value
    text = str(value)
    runs = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if runs else text


def write(result: Run | Study, file: BinaryIO) -> None:
    """Write the table, with a byte-order mark only where Excel needs one to see UTF-8."""
    columns = result.columns()
    count = len(next(iter(columns.values())))
    plain = all(map(str.isascii, columns))
    for column in columns.values():
        plain = plain and (column.dtype != object or all(str(cell).isascii() for cell in column))
    file.write(b"" if plain else "\ufeff".encode())
    file.write(_encode([list(columns)]))
    for start in range(0, count, _BLOCK_ROWS):
        block = (column[start : start + _BLOCK_ROWS].tolist() for column in columns.values())
        file.write(_encode(list(zip(*block, strict=True))))


def _encode(rows: list[Any]) -> bytes:
    text = io.StringIO()
    rows = [list(map(_cell, row)) for row in rows]
    # Quoted text stays one cell even where the spreadsheet splits at semicolons.
    risky = any(
        isinstance(cell, str) and (";" in cell or "\t" in cell) for row in rows for cell in row
    )
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL)
    writer.writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
