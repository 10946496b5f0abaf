"""Decides what a column of text holds: whole numbers, numbers, true or false, or text."""

import re
import shlex
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ..core.arrays import Integers
from ..errors import InputError, tell
from ..options.groups import TableOptions
from .columns import Table, as_written, checked
from .size_limits import LARGEST_CELL

# Leading zeros, and more digits than an integer holds, mark an identifier.
_WHOLE = r"[+\-−]?(?:0|[1-9][0-9]{0,17})"
_IDENTIFIER = r"0[0-9]+|[0-9]{19,}"
_BOOLEAN = r"(?i:true|false)"
_MISSING = r"(?i:|-+|–|\?|n/?a|n\.a\.|nan|null|#[a-z/0]+[!?]?)"
_DRESSED = r"[(+\-−'$€£ ]*[0-9.,][0-9.,'’\s]*[-%$€£) ]*"  # 1 000, 5%, $3, 1.234,5
TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_GROUPING_SPACES = "\u00a0\u202f\u2009\u2007"
_GROUPED = rf"[+\-−]?[1-9][0-9]{{0,2}}(?:[{_GROUPING_SPACES}][0-9]{{3}})+(?:[.,][0-9]*)?"


def _number(mark: str) -> str:
    digits = rf"(?:0|[1-9][0-9]*)\{mark}[0-9]*|\{mark}[0-9]+"
    return rf"[+\-−]?(?:(?:{digits}|{_WHOLE})(?:[eE][+-]?[0-9]{{1,3}})?|(?i:inf))"


def _thousands(mark: str) -> str:
    return rf"[+\-−]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+"


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(f"{_number('.')}|{_number(',')}", cell.strip()))


def number_in(cell: Any) -> Any:
    """Return a cell of a column of text as a number, if it plainly is one."""
    if not isinstance(cell, str) or not is_number(cell) or re.fullmatch(_thousands(","), cell):
        return cell
    plain = cell.strip().replace(",", ".").replace("−", "-")
    return int(plain) if re.fullmatch(_WHOLE, plain) else float(plain)


def number_with_mark(cell: str, mark: str) -> Any:
    """As `number_in`, but the table's decimal mark settles what 1,500 and 1.500 mean."""
    if mark == "," and re.fullmatch(_thousands("."), cell):
        return cell
    return number_in(cell.replace(mark, ".")) if is_number(cell) else cell


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or has one of the usual marks for that, such as NA."""
    return bool(re.fullmatch(_MISSING, cell))


def is_dressed_number(cell: str) -> bool:
    """Say whether a cell has only digits and what is put around them, as in $1,200 or 5%."""
    return bool(re.fullmatch(_DRESSED, cell))


@cache
def _patterns(cell: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    return re.compile(f"(?:\0(?:{cell})(?![^\0]))*+"), re.compile(f"\0({cell})(?![^\0])")


class RawColumn:
    """Blocks of cells, each joined into one string: small in memory, and quick to match."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._blocks: list[tuple[Integers, str]] = []
        self._grouped = False

    def extend(self, lines: Integers, texts: Iterable[str]) -> None:
        cells = list(map(str.strip, texts))
        joined = "\0".join(cells)
        if any(space in joined for space in _GROUPING_SPACES):
            self._grouped = True
        if max(map(len, cells)) > LARGEST_CELL:
            line = lines[np.argmax(list(map(len, cells)))]
            raise InputError(
                f"line {line} has a cell of over {LARGEST_CELL:,} characters. Shorten it."
            )
        self._blocks.append((lines, "\0" + joined))

    def join_thousands(self) -> None:
        """In a column of numbers, read 1 500 with a no-break or thin space as 1500."""
        if self._grouped and not self.first_not(
            f"{_GROUPED}|{_number('.')}|{_number(',')}|{_MISSING}"
        ):
            spaces = dict.fromkeys(map(ord, _GROUPING_SPACES))
            self._blocks = [(lines, block.translate(spaces)) for lines, block in self._blocks]

    @property
    def blank(self) -> bool:
        return self.first_not("") is None

    def first_not(self, pattern: str) -> str | None:
        """Describe the first cell that doesn't match, or return None if all do."""
        for lines, block in self._blocks:
            matched = _patterns(pattern)[0].match(block)
            if matched and matched.end() < len(block):
                return self._describe(lines, block, matched.end())
        return None

    def first(self, pattern: str) -> str | None:
        for lines, block in self._blocks:
            if found := _patterns(pattern)[1].search(block):
                return self._describe(lines, block, found.start())
        return None

    def _describe(self, lines: Integers, block: str, at: int) -> str:
        line, cell = lines[block.count("\0", 0, at)], block[at + 1 : at + 41].partition("\0")[0]
        return f"line {line} has {repr(cell) if cell else 'no value'} in the column {self.name!r}"

    def has(self, character: str) -> bool:
        return any(character in block for _, block in self._blocks)

    def cells(self) -> Iterator[str]:
        for _, block in self._blocks:
            yield from block[1:].split("\0")

    def without(self, missing: str) -> tuple["RawColumn", Any]:
        """Return the column less its empty cells and those with this text, and a mask of those."""
        rest, masks = RawColumn(self.name), []
        for lines, block in self._blocks:
            cells = np.array(block[1:].split("\0"), object)
            masks.append(gaps := (cells == "") | (cells == missing))
            if not gaps.all():
                rest.extend(lines[~gaps], cells[~gaps])
        return rest, np.concatenate(masks)

    def numbers(self, kind: Any) -> Any:
        plain = (block[1:].replace(",", ".").replace("−", "-") for _, block in self._blocks)
        return np.concatenate([np.array(block.split("\0"), kind) for block in plain])


def typed_columns(
    columns: list[RawColumn], delimiter: str, options: TableOptions, for_a_program: bool
) -> Table:
    gaps: list[Any] = [None] * len(columns)
    filled = columns
    if options.missing is not None:
        filled, gaps = map(
            list, zip(*(one.without(options.missing) for one in columns), strict=True)
        )
    for column in filled:
        column.join_thousands()
    mark = options.decimal or decimal_mark(filled, delimiter)
    pairs, written = [], {}
    for whole, column, gap in zip(columns, filled, gaps, strict=True):
        has_gaps = gap is not None and gap.any()
        values = np.empty(0, object) if has_gaps and gap.all() else typed(column, mark)
        # A program gets a number's digits as they are, but always with a point and a plain minus.
        texts = column.cells()
        if values.dtype != object:
            texts = (cell.replace(",", ".").replace("−", "-") for cell in texts)
        if has_gaps:
            present, values = values, np.full(len(gap), None)
            values[~gap] = present.tolist()
            cells = np.fromiter(whole.cells(), object)
            cells[~gap] = list(texts)
            texts = iter(cells)
        if for_a_program and (spelled := as_written(texts, values)) is not None:
            written[column.name] = spelled
        pairs.append((column.name, values))
    table = Table(checked(pairs))
    table.written = written
    return table


def decimal_mark(columns: list[RawColumn], delimiter: str) -> str:
    """Return the table's decimal mark. 1,5 can only be a decimal, but 1,500 may be thousands."""
    if delimiter != ";" and not any(column.has(",") for column in columns):
        return "."
    either = f"{_number('.')}|{_number(',')}|{_MISSING}|{_DRESSED}"
    numeric = [column for column in columns if not column.first_not(either)]

    def first(pattern: str) -> str | None:
        return next(filter(None, (column.first(pattern) for column in numeric)), None)

    point, comma = (
        first(rf"(?=[^\0]*\{mark})(?!{_thousands(mark)}(?![^\0])){_number(mark)}") for mark in ".,"
    )
    if comma and (point or delimiter in (",", "")):
        doubt = f"{comma}, but {point}" if point else f"{comma}, which may be a number or a list"
    elif comma or (delimiter == ";" and not point):
        doubt = first(_thousands(".")) or ""
        if not doubt:
            return ","
    elif not (doubt := first(_thousands(",")) or ""):
        return "."
    raise InputError(
        f"{doubt}, so the decimal mark is unclear. Write numbers with one mark and no thousands "
        "separators, or name the mark with --decimal."
    )


def _gap_advice(column: RawColumn) -> str:
    gap = next((cell for cell in column.cells() if re.fullmatch(_MISSING, cell)), None)
    if gap is None:
        return ""
    option = f"--missing {shlex.quote(gap or 'NA')}"
    return f" If it is meant to have none, add {option}, and the model gets None."


def typed(column: RawColumn, mark: str) -> Any:
    if not column.first_not(_WHOLE):
        return column.numbers(np.int64)
    if not (odd := column.first_not(_number(mark))):
        return column.numbers(np.float64)
    if not column.first_not(_BOOLEAN):
        return np.array([cell.lower() == "true" for cell in column.cells()])
    if column.first(_number(mark)) and not column.first(_IDENTIFIER):
        if not column.first_not(f"{_number(mark)}|{_MISSING}|{_DRESSED}"):
            raise InputError(
                f"{odd}, which otherwise holds numbers. Write a plain number there, such as "
                f"1234{mark}5.{_gap_advice(column)}"
            )
        tell(f"{odd}, so the whole column is read as text")
    elif column.first(_BOOLEAN) and not column.first_not(f"{_BOOLEAN}|{_MISSING}"):
        raise InputError(
            f"{column.first_not(_BOOLEAN)}. Write true or false there.{_gap_advice(column)}"
        )
    elif not column.first_not(_DRESSED) and not column.first(_IDENTIFIER):
        tell(f"{odd}, which is not a plain number, so the column is read as text")
    shared: dict[str, str] = {}  # a label that repeats is stored once
    return np.fromiter((shared.setdefault(cell, cell) for cell in column.cells()), object)
