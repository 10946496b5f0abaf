"""The rows of an Excel worksheet, as text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import InputError, import_extra, unknown

MOST_WORKSHEET_ROWS = 1 << 20  # Excel's own limit


def rows(path: Path, sheet: str | None) -> Iterator[tuple[int, list[str]]]:
    openpyxl = import_extra("openpyxl", "xlsx", "reading a workbook")
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            chosen, width = _choose(book, sheet), 0
            chosen.reset_dimensions()  # some programs record them wrongly
            formulas = _Formulas(openpyxl, path, chosen.title)
            for number, cells in enumerate(chosen.iter_rows(), 1):
                if number > MOST_WORKSHEET_ROWS:
                    raise ValueError("it has more rows than a worksheet can")
                formulas.require_values(number, cells)
                texts = [_text(cell) for cell in cells]
                while texts and not texts[-1]:
                    texts.pop()
                width = max(width, len(texts))
                yield number, texts + [""] * (width - len(texts))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path} is not a workbook that can be read ({error}). Save it as xlsx or CSV."
        ) from None


class _Formulas:
    """Finds the formulas that were never worked out, as in a workbook that a script wrote."""

    def __init__(self, openpyxl: Any, path: Path, title: str) -> None:
        self._open, self._path, self._title = openpyxl.load_workbook, path, title
        self._rows: Iterator[tuple[int, Any]] | None = None
        # XlsxWriter stores a 0 for each formula, and asks for all to be worked out on loading.
        with zipfile.ZipFile(path) as archive:
            names = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            with archive.open(next(names)) as settings:
                stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings.read(1 << 22))
        self._stand_ins = (None, 0) if stale else (None,)

    def require_values(self, number: int, cells: Any) -> None:
        """Refuse a row with such a formula. The sheet is read again only if a cell may be one."""
        suspects = [
            place
            for place, cell in enumerate(cells)
            if cell.value in self._stand_ins and cell.data_type == "n" and hasattr(cell, "row")
        ]
        if suspects and self._rows is None:
            sheet = self._open(io.BytesIO(self._path.read_bytes()), read_only=True)[self._title]
            sheet.reset_dimensions()
            self._rows = enumerate(sheet.iter_rows(), 1)
        if suspects and self._rows:
            written = next(row for place, row in self._rows if place == number)
            for cell in (written[place] for place in suspects if written[place].data_type == "f"):
                raise InputError(
                    f"the cell {cell.coordinate} of {self._path} has a formula, but no stored "
                    "value. Open the workbook in a spreadsheet and save it, or write plain values."
                )


def _choose(book: Any, name: str | None) -> Any:
    if name is not None:
        if name not in book.sheetnames:
            raise unknown("--sheet", name, book.sheetnames)
        return book[name]
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    shapes = [(sheet, _shape(sheet)) for sheet in visible]
    used = [sheet for sheet, shape in shapes if shape == "table"]
    used = used or [sheet for sheet, shape in shapes if shape == "note"]
    if len(used) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in used)
        raise InputError(f"the worksheets {titles} all hold cells. Choose one with --sheet.")
    return (used or book.worksheets)[0]


def _shape(sheet: Any) -> str:
    """Say what a sheet holds. One that has a single row, or only lines of prose, is a note."""
    sheet.reset_dimensions()
    filled = (
        [cell for cell in row if cell is not None] for row in sheet.iter_rows(values_only=True)
    )
    rows = list(islice(filter(None, filled), 50))
    prose = all(len(row) == 1 and isinstance(row[0], str) for row in rows) and any(
        len(row[0].split()) > 6 for row in rows
    )
    return "empty" if not rows else "note" if len(rows) == 1 or prose else "table"


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an identifier that is shown as 007
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).replace("\0", "")
