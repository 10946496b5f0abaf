"""The forms in which programs write numbers: alone, in JSON, after a label, or under a header.

Every pattern here takes time in proportion to its line, since lines may be very long.
"""

import csv
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

NUMBER = (
    r"[+-]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?+[0-9]++)?+|(?i:nan|inf(?:inity)?+))"
)
#: A whole line that is a number; or R's way to print one.
BARE = re.compile(rf"\s*+({NUMBER})\s*+")
BARE_OF_R = re.compile(rf"\s*+\[1\]\s++({NUMBER}|NA)\s*+")
LONGEST_LINE = 20_000  # characters, of labels or a table
MOST_NAMES = 1000

_COLOURS = re.compile(r"\x1b\[[0-9;]{0,20}m")
# After the separator: a number and its unit, or something that stands where a number should.
_VALUE = re.compile(
    rf"""[=:]\s*+(?:[$€£]\s?)?
    (?:(?P<number>{NUMBER})(?<![a-zA-Z])(?![,.:/'-][0-9]|\ [0-9]{{3}}\b|x[0-9a-f])
       (?:\ ?(?P<unit>[^\W\d_]++|%)(?!\w*+\s*+[=:]))?
    |(?P<other>[+-]?[0-9][^\s;]*+|\*\*++|(?i:[+-]?(?:nan|inf|infinity|na|n/a|null|none|failed)\b)))""",
    re.VERBOSE,
)
_BEFORE_NAME = re.compile(r"[:=;|\]\t]|, |\ \ (?=[^\W\d])|\b(?:INFO|DEBUG|NOTE)\b")
_WITH_NUMBER = re.compile(r"(?<!\S)[0-9][^\s]*+\s")
_DELIMITERS = ",;\t|"


class Found(NamedTuple):
    """A value that a program wrote, and the line that holds it."""

    value: Any
    line: str
    unit: str = ""


def as_float(text: str) -> float | str:
    """Return the number, or the text if it is none. Fortran writes 1.5D+02."""
    return float(text.strip().lower().replace("d", "e")) if BARE.fullmatch(text) else text


def json_object(text: str) -> dict[str, Any] | None:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def flattened(outputs: dict[str, Any]) -> dict[str, Any]:
    """Name what nested objects hold as a.b. A list of one value, as R writes it, is that value."""
    if all(type(value) is float for value in outputs.values()):
        return outputs
    flat: dict[str, Any] = {}
    waiting = [("", outputs)]
    for prefix, inner in waiting:
        for name, value in inner.items():
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
            if not isinstance(value, dict):
                flat.setdefault(prefix + name, value)
            elif len(waiting) < MOST_NAMES:
                waiting.append((f"{prefix}{name}.", value))
    return flat


def labelled(line: str) -> Iterator[tuple[str, Found]]:
    """Yield each `name = value` or `name: value` of a line."""
    if len(line) > LONGEST_LINE:
        return
    text, done = _COLOURS.sub("", line), 0
    for found in _VALUE.finditer(text):
        name = _BEFORE_NAME.split(text[done : found.start()].rstrip(" \t:"))[-1]
        name = name.lstrip(" ,#*>-{'\"").rstrip(" .'\"")
        if name.count("(") > name.count(")"):
            name = name.rpartition("(")[2]
        name = re.sub(r"^(?:[^a-zA-Z\s]++\s++)++", "", name) if name[:1].isdigit() else name
        done = found.end()
        if any(map(str.isalpha, name)) and len(name) <= 100 and name[-1] not in "<>!":
            value = (
                as_float(found["number"]) if found["number"] else text[found.start("other") :][:40]
            )
            yield " ".join(name.split()), Found(value, line, found["unit"] or "")


def short_names(name: str) -> list[str]:
    """Return what "step 5 cost" and "cost (EUR)" may also be called."""
    shorter = _WITH_NUMBER.split(name)[-1].strip(), re.sub(r"\s++[(\[].*", "", name)
    return [one for one in shorter if one != name]


def is_steady(name: str) -> bool:
    """Say whether a name is the same in every run, which one such as "step 5 cost" may not be."""
    return not _WITH_NUMBER.search(name)


class Header(NamedTuple):
    """The names of a table's columns. An empty delimiter stands for white space."""

    names: list[str]
    delimiter: str

    @classmethod
    def of(cls, line: str) -> "Header | None":
        line = line.strip().lstrip("#$\ufeff").rstrip(":").strip()
        if not line or len(line) > LONGEST_LINE:
            return None
        delimiter = max(_DELIMITERS, key=line.count)
        header = cls([], delimiter if delimiter in line else "")
        names = header.cells(line)
        if any(BARE.fullmatch(name) or "=" in name or ": " in name for name in names):
            return None
        return header._replace(names=names) if any(map(str.isalpha, line)) else None

    def cells(self, line: str) -> list[str]:
        if not self.delimiter:
            return [cell.strip('"') for cell in line.split()]
        try:
            cells = next(
                csv.reader([line.strip(" ")], delimiter=self.delimiter, skipinitialspace=True)
            )
        except (csv.Error, StopIteration):
            return []
        return [cell.strip() for cell in cells]

    def row(self, line: str) -> dict[str, Found] | None:
        """Return the line's values by name, if it is a row of this table."""
        if self.delimiter not in line or len(line) > LONGEST_LINE:
            return None
        cells = self.cells(line)
        if not self.delimiter and len(self.names) > 1 and cells[:1] == ["1"]:
            cells = cells[len(cells) == len(self.names) + 1 :]  # R numbers a data frame's rows
        if len(cells) != len(self.names):
            return None
        if self.delimiter in (";", "\t"):  # a comma in a number is then a decimal mark
            cells = [re.sub(r"^([+-]?[0-9]++),(?![0-9]{3}$)", r"\1.", cell) for cell in cells]
        values = list(map(as_float, cells))
        numeric = [isinstance(value, float) or value == "NA" for value in values]
        if not (any(numeric) if self.delimiter else all(numeric)):
            return None
        return {
            name: Found(one, line) for name, one in zip(self.names, values, strict=True) if name
        }
