"""Reads a CSV or TSV file, whatever its encoding and separator.

A clean file is read by a compiled scanner, since NumPy's reader takes three times as long and
pandas is slow to load. Anything in doubt is parsed by the standard library. pyarrow can't take its
place, since it names no line in its errors, and doesn't guess separators or read R's tables.
"""

import csv
import io
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._native.scanning import NUMBER, TEXT, convert, scan
from ..core.arrays import Integers
from ..core.textfiles import WESTERN, encoding_of, read_bytes
from ..errors import InputError, tell
from .cells import TOTAL, RawColumn, decimal_mark, is_number, typed
from .size_limits import LARGEST_CELL, LONGEST_LINE, MOST_CELLS, MOST_COLUMNS, MOST_ROWS

Row = tuple[int, list[str]]  # its line, and its cells

DELIMITERS = "\t;,|"  # in order of preference, since commas also occur inside numbers
SAMPLE_LINES = 200
_BLOCK_BYTES = 1 << 22
_ASCII_SAMPLE_BYTES = 256
_END_OF_FILE = "\x1a"  # as DOS programs mark it
_R_CELL = r'"(?:[^"\\]|\\.|"")*+"(?!\S)|\S+'  # as R's write.table writes one


class DelimitedFile:
    """A table in a text file, with its encoding and separator."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        _refuse_if_huge(path)
        self.path = path
        self.data = read_bytes(path, "table")
        self.encoding = _known_encoding(encoding) if encoding else self._find_encoding()
        if self.encoding == WESTERN and not encoding:
            self._show_western_line()
        self._sample = [line for line in islice(self._lines(), SAMPLE_LINES) if line.strip()]
        self._declared_delimiter = _declared_delimiter(self._sample)
        self.delimiter = self._declared_delimiter or _find_delimiter(self._sample)

    def rows(self) -> Iterator[Row]:
        rows = _parse(self._lines(), self.delimiter)
        if self._declared_delimiter:
            return islice(rows, 1, None)
        if names := _row_names(self._sample, self.delimiter):
            return _with_row_names_settled(rows, are_numbers=all(map(str.isdecimal, names)))
        return rows

    def _find_encoding(self) -> str:
        # More of an ASCII file can't change the answer, and would only be decoded for nothing.
        sample = self.data[:_ASCII_SAMPLE_BYTES] if self.data.isascii() else self.data
        encoding = encoding_of(sample, may_be_western=True)
        if encoding is None:
            raise InputError(
                f"{self.path} is neither UTF-8 nor clearly Western European. Save it as UTF-8, or "
                "name its code page, as in --encoding cp1252 (Western) or cp1251 (Cyrillic)."
            )
        return encoding

    def _show_western_line(self) -> None:
        """Let the user check the guess, since other code pages can pass for this one."""
        for number, line in enumerate(self._lines(), 1):
            if not line.isascii():
                tell(
                    f"{self.path} is read as Windows-1252: line {number} as "
                    f"{line.strip()[:80]!r}. If that is wrong, give --encoding."
                )
                return

    def _lines(self) -> Iterator[str]:
        file = io.TextIOWrapper(io.BytesIO(self.data), self.encoding)
        number = 0
        try:
            while line := file.readline(LONGEST_LINE):
                number += 1
                if "\0" in line:
                    raise InputError(
                        f"line {number} of {self.path} holds zero bytes. Save it as CSV in UTF-8, "
                        "or as xlsx. If it is UTF-16, give --encoding utf-16-le or utf-16-be."
                    )
                if len(line) == LONGEST_LINE:
                    raise InputError(
                        f"line {number} of {self.path} has over {LONGEST_LINE:,} characters, so "
                        "this isn't a table. Save it as CSV or xlsx."
                    )
                if line != _END_OF_FILE:
                    yield line.lstrip("\ufeff")
        except UnicodeError:
            raise InputError(
                f"{self.path} is not valid {self.encoding} from line {number + 1} or soon after. "
                "Save it as UTF-8, or name its encoding with --encoding."
            ) from None


def _refuse_if_huge(path: Path) -> None:
    """Refuse a file with too many lines, before it takes up any memory."""
    if path.stat().st_size <= MOST_ROWS:
        return
    lines = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            lines += block.count(b"\n")
            if lines > MOST_ROWS + SAMPLE_LINES:
                raise InputError(
                    f"the table {path} has over {MOST_ROWS:,} lines. Use fewer designs."
                )


def _known_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}. Try utf-8, cp1250 or cp1252.") from None
    return encoding


def _declared_delimiter(sample: list[str]) -> str | None:
    """Return the separator that a first line such as sep=; names for Excel."""
    if sample and (found := re.fullmatch(r'"?sep=(.)"?\W*', sample[0])):
        return found[1]
    return None


def _find_delimiter(sample: list[str]) -> str:
    if not sample:
        return ","
    unquoted = _without_quoted_text("".join(sample)).split("\n")

    def agreeing_lines(delimiter: str) -> int:
        """Return the most lines that have one and the same number of these."""
        lines_by_count = Counter(line.count(delimiter) for line in unquoted if delimiter in line)
        return max(lines_by_count.values(), default=0)

    if _is_one_column_with_decimal_commas(sample):
        return ";"
    if _is_numbers_between_spaces(sample):
        return " "
    if _is_written_by_r(sample) and not any(map(agreeing_lines, DELIMITERS)):
        return " "
    best = max(DELIMITERS, key=agreeing_lines)
    if agreeing_lines(best) >= len(sample) / 2:
        return best
    return ","


def _without_quoted_text(text: str) -> str:
    return re.sub(r'"[^"]*"', "x", text)


def _is_one_column_with_decimal_commas(sample: list[str]) -> bool:
    header, *rows = sample
    if is_number(header.strip()) or any(delimiter in header for delimiter in DELIMITERS):
        return False
    are_numbers = all(re.fullmatch(r"-?\d+(,\d+)?\s*", row) for row in rows)
    return are_numbers and any("," in row for row in rows)


def _is_numbers_between_spaces(sample: list[str]) -> bool:
    if any(delimiter in line for line in sample for delimiter in DELIMITERS):
        return False
    rows = [line.split() for line in sample]
    if any(len(cells) == 1 for cells in rows):
        return False
    return all(is_number(cell) for cells in rows[1:] for cell in cells)


def _is_written_by_r(sample: list[str]) -> bool:
    """Say whether it is R's write.table, which quotes text and puts one space between cells."""
    header, last = sample[0], sample[-1]
    if not re.fullmatch(r'"[^"]*"( "[^"]*")*\s*', header):
        return False
    has_several_cells = " " in _without_quoted_text(last.strip())
    return has_several_cells and ('" "' in header or last.startswith('"'))


def _row_names(sample: list[str], delimiter: str) -> list[str]:
    """Return the rows' names if, as in R's write.table, the header has no cell for them."""
    try:
        header, *rows = (cells for _, cells in _parse(iter(sample), delimiter))
    except (InputError, ValueError):
        return []
    if any(map(is_number, header)) or any(len(cells) != len(header) + 1 for cells in rows):
        return []
    names = [cells[0] for cells in rows]
    if len(set(names)) < len(names):
        return []
    # Rows that merely end in a separator have one more cell too.
    fills_last_column = any(cells[-1] for cells in rows)
    are_quoted = all(line.startswith('"') for line in sample) and fills_last_column
    count_from_one = delimiter in " \t" and names == [str(n + 1) for n in range(len(names))]
    return names if are_quoted or count_from_one else []


def _with_row_names_settled(rows: Iterator[Row], are_numbers: bool) -> Iterator[Row]:
    """Leave out row names that are only numbers, and make any others the column `row`."""
    filled = ((line, cells) for line, cells in rows if cells)
    header_line, header = next(filled)
    if are_numbers:
        yield header_line, header
        for line, cells in filled:
            yield line, cells[1:]
    else:
        yield header_line, ["row", *header]
        yield from filled


def _parse(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        return _parse_spaced(lines)
    return _parse_csv(lines, delimiter)


def _parse_spaced(lines: Iterator[str]) -> Iterator[Row]:
    for number, text in enumerate(lines, 1):
        cells = re.findall(_R_CELL, text) if '"' in text else text.split()
        for place, cell in enumerate(cells):
            if cell[0] == cell[-1] == '"' and len(cell) > 1:
                cells[place] = re.sub(r'\\"|""', '"', cell[1:-1])
        yield number, cells


def _parse_csv(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    # Strict parsing catches an unclosed quote, but would refuse a space after a closed one.
    padding = re.compile(rf'(?<=[^"]") +(?={re.escape(delimiter)}|$)')
    tidied = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(tidied, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line} can't be read ({error}). Close every quote, double those inside a cell, "
            f"and keep cells to {LARGEST_CELL:,} characters."
        ) from None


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
