"""Reads the rows of a CSV or TSV file, whatever its encoding and separator.

The parsing is the standard library's. pyarrow can't take its place, since it names no line in its
errors, and doesn't guess separators or read R's tables.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from ..core.textfiles import marked_encoding, read_start
from ..errors import InputError, tell
from .cells import is_number
from .size_limits import LARGEST_CELL, LONGEST_LINE, MOST_ROWS

DELIMITERS = "\t;,|"  # in order of preference, since commas also occur inside numbers
SAMPLE_LINES = 200
_BLOCK = 1 << 22
# Western text has its accented letters one or two at a time, and no symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xdf][\x80-\xbf]"
    rb"|[A-Za-z][\x82\x84\x86-\x89\xa1\xa3\xa5\xaf\xb3\xb9\xbf][A-Za-z]"
)
_R_CELL = r'"(?:[^"\\]|\\.|"")*+"(?!\S)|\S+'  # as R's write.table writes one


def rows(path: Path, encoding: str | None) -> tuple[Iterator[tuple[int, list[str]]], str, str]:
    """Return an iterator of each row with its line number, and the separator and the encoding."""
    _refuse_if_huge(path)
    encoding = _checked(encoding) if encoding else _detect(path)
    sample = [line for line in islice(_lines(path, encoding), SAMPLE_LINES) if line.strip()]
    declared = sample and re.fullmatch(r'"?sep=(.)"?\W*', sample[0])
    delimiter = declared[1] if declared else _find_delimiter(sample)
    parsed = _parse(_lines(path, encoding), delimiter, skip=bool(declared))
    if not declared and (names := _row_names(sample, delimiter)):
        parsed = _without_row_names(parsed, all(map(str.isdecimal, names)))
    return parsed, delimiter, encoding


def _row_names(sample: list[str], delimiter: str) -> list[str]:
    """Return the rows' names if, as in R's write.table, the header has no cell for them."""
    try:
        header, *rows = (cells for _, cells in _parse(iter(sample), delimiter, False))
    except (InputError, ValueError):
        return []
    names = [cells[0] for cells in rows]
    if any(len(cells) != len(header) + 1 for cells in rows) or len(set(names)) < len(names):
        return []
    quoted = all(line.startswith('"') for line in sample) and any(one[-1] for one in rows)
    counted = delimiter in " \t" and names == [str(n + 1) for n in range(len(names))]
    return names if (quoted or counted) and not any(map(is_number, header)) else []


def _without_row_names(
    rows: Iterator[tuple[int, list[str]]], numbers: bool
) -> Iterator[tuple[int, list[str]]]:
    """Leave out row names that are only numbers, and make any others the column `row`."""
    filled = (row for row in rows if row[1])
    line, header = next(filled)
    yield line, header if numbers else ["row", *header]
    yield from ((line, cells[numbers:]) for line, cells in filled)


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _BLOCK), b"")


def _refuse_if_huge(path: Path) -> None:
    """Refuse a file with too many lines. Counting them is far quicker than reading rows."""
    lines = 0
    for block in _blocks(path) if path.stat().st_size > MOST_ROWS else ():
        lines += block.count(b"\n")
        if lines > MOST_ROWS + SAMPLE_LINES:
            raise InputError(f"the table {path} has over {MOST_ROWS:,} lines. Use fewer designs.")


def _checked(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}. Try utf-8, cp1250 or cp1252.") from None
    return encoding


def _detect(path: Path) -> str:
    if marked := marked_encoding(read_start(path, "table", 2000)):
        return marked
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            decoder.decode(block)
        decoder.decode(b"", final=True)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    example = ""
    for number, line in enumerate(_lines(path, "latin-1"), 1):
        if line.isascii():
            continue
        if _NOT_WESTERN.search(raw := line.encode("latin-1")):
            raise InputError(
                f"line {number} of {path} is neither UTF-8 nor clearly Western European. Save the "
                "file as UTF-8, or name its code page, as in --encoding cp1251."
            )
        example = example or f"line {number} as {raw.decode('cp1252').strip()[:80]!r}"
    tell(f"{path} is read as Windows-1252: {example}. If that is wrong, give --encoding.")
    return "cp1252"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    number = 0
    with path.open(encoding=encoding) as file:
        try:
            for number, line in enumerate(iter(partial(file.readline, LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE or "\0" in line:
                    raise InputError(
                        f"line {number} of {path} holds zero bytes or over {LONGEST_LINE:,} "
                        "characters, so this isn't a table. Save it as CSV or xlsx."
                    )
                if line != "\x1a":  # the end-of-file mark of old programs
                    yield line.lstrip("\ufeff")
        except UnicodeError:
            raise InputError(
                f"{path} is not valid {encoding} from line {number + 1} or soon after. Save it as "
                "UTF-8, or name its encoding with --encoding."
            ) from None


def _find_delimiter(sample: list[str]) -> str:
    def agreement(delimiter: str) -> int:
        unquoted = re.sub(r'"[^"]*"', "x", "".join(sample)).split("\n")
        counts = Counter(line.count(delimiter) for line in unquoted if line)
        return max((n for separators, n in counts.items() if separators), default=0)

    if all(is_number(cell) for line in sample[1:] for cell in line.split()) and sample:
        spaced = {len(line.split()) for line in sample}
        if 1 not in spaced and not any(mark in "".join(sample) for mark in DELIMITERS):
            return " "
    if _is_written_by_r(sample) and not any(map(agreement, DELIMITERS)):
        return " "
    best = max(DELIMITERS, key=agreement)
    return best if 2 * agreement(best) >= len(sample) > 0 else ","


def _is_written_by_r(sample: list[str]) -> bool:
    """Say whether it is R's write.table, which quotes text and puts one space between cells."""
    if not sample or not re.fullmatch(r'"[^"]*"( "[^"]*")*\s*', sample[0]):
        return False
    several_cells = " " in re.sub(r'"[^"]*"', "x", sample[-1].strip())
    return several_cells and ('" "' in sample[0] or sample[-1][0] == '"')


def _parse(lines: Iterator[str], delimiter: str, skip: bool) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        for number, text in enumerate(lines, 1):
            cells = re.findall(_R_CELL, text) if '"' in text else text.split()
            for place, cell in enumerate(cells):
                if cell[0] == cell[-1] == '"' and cell[1:]:
                    cells[place] = re.sub(r'\\"|""', '"', cell[1:-1])
            yield number, cells
        return
    # Strict parsing catches an unclosed quote, but would refuse a space after a closed one.
    padding = re.compile(rf'(?<=[^"]") +(?={re.escape(delimiter)}|$)')
    tidied = (padding.sub("", line) if '" ' in line else line for line in lines)
    reader = csv.reader(tidied, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if not (skip and line == 1):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line} can't be read ({error}). Close every quote, double those inside a cell, "
            f"and keep cells to {LARGEST_CELL:,} characters."
        ) from None
