"""The forms in which programs write numbers: alone, in JSON, after a label, or under a header.

Every pattern here takes time in proportion to its line, since lines may be very long.
"""

import csv
import json
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from ..outputs.nesting import flattened
from .amounts import BARE, NUMBER, STAND_IN, amount_at, as_float, stands_for_a_number

#: A whole line that is R's way to print one number.
BARE_OF_R = re.compile(rf"\s*+\[1\]\s++({NUMBER}|NA)\s*+")
LONGEST_LINE = 20_000  # characters, of labels or a table
MOST_NAMES = 1000  # besides those that the run needs

_COLOURS = re.compile(r"\x1b\[[0-9;]{0,20}m")
_SEPARATOR = re.compile(r"(?:[=\uff1d\uff1a]|(?<!:):(?![:=])|:=)\s*+")
_STAND_IN = re.compile(STAND_IN)
_BEFORE_NAME = re.compile(r"[:=;|\]\t]|, |\ \ (?=[^\W\d])|\b(?:INFO|DEBUG|NOTE)\b")
_WITH_NUMBER = re.compile(r"(?<!\S)[0-9][^\s]*+\s")
_AFTER_WORDS = re.compile(r"[,;|\t]|\s\s|\s[^\s=:]++\s?[=:]")
_DELIMITERS = ",;\t|"


class Found(NamedTuple):
    """A value that a program wrote, and the line that holds it."""

    value: Any
    line: str
    unit: str = ""
    #: The line's number in the output, by which the last value is told.
    place: int = 0
    #: Whether it is ordinary text, which matters only under a name that should have a number.
    is_prose: bool = False
    in_object: bool = False


def json_object(text: str) -> dict[str, Any] | None:
    try:
        found = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def json_outputs(whole: dict[str, Any], wanted: Collection[str]) -> dict[str, Any]:
    """Return a JSON object's values by their dotted names."""
    if all(type(value) is float for value in whole.values()):
        return whole
    return flattened(whole, wanted, lists_of_one=True)


def text_after_label(prose: str) -> str:
    """Return the text after a label, without the further labels that its line may go on with."""
    return _AFTER_WORDS.split(prose, maxsplit=1)[0].strip(" \"'")


def labelled(line: str) -> Iterator[tuple[str, Found]]:
    """Yield each `name = value` or `name: value` of a line."""
    if len(line) > LONGEST_LINE:
        return
    text, done = _COLOURS.sub("", line), 0
    for separator in _SEPARATOR.finditer(text):
        if separator.start() < done:
            continue
        start, before = (
            separator.end(),
            text[max(done, separator.start() - 300) : separator.start()],
        )
        name = _BEFORE_NAME.split(before.rstrip(" \t:"))[-1]
        name = name.lstrip(" ,#*>-{'\"").rstrip(" .'\"")
        if name.count("(") > name.count(")"):
            name = name.rpartition("(")[2]
        name = re.sub(r"^(?:[^a-zA-Z\s]++\s++)++", "", name) if name[:1].isdigit() else name
        if amount := amount_at(text, start):
            found, done = Found(amount.value, line, amount.unit), amount.end
        else:
            stand_in = _STAND_IN.match(text, start)
            found = Found(text[start : start + 40], line, is_prose=not stand_in)
            done = stand_in.end() if stand_in else done
        if any(map(str.isalpha, name)) and len(name) <= 100 and name[-1] not in "<>!":
            yield " ".join(name.split()), found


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
    #: Whether each row begins with its number, as in R's data frames.
    numbered: bool = False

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

    def above(self, line: str) -> "Header | None":
        """Return this header as that of a table whose first row is the line, if it can be."""
        cells = self.cells(line)
        numbered = (
            not self.delimiter and cells[:1] == ["1"] and 2 < len(cells) == len(self.names) + 1
        )
        header, fits = self._replace(numbered=numbered), len(cells) == len(self.names) + numbered
        only_damaged = fits and all(map(stands_for_a_number, cells)) and len(cells) > 1
        return header if only_damaged or header.row(line) else None

    def _values(self, line: str) -> list[float | str]:
        cells = self.cells(line)[self.numbered :] if len(line) <= LONGEST_LINE else []
        if self.delimiter in (";", "\t"):  # a comma in a number is then a decimal mark
            cells = [re.sub(r"^([+-]?[0-9]++),(?![0-9]{3}$)", r"\1.", cell) for cell in cells]
        return list(map(as_float, cells))

    def _named(self, values: list[float | str], line: str) -> dict[str, Found]:
        pairs = zip(self.names, values, strict=True)
        return {name: Found(value, line) for name, value in pairs if name}

    def row(self, line: str) -> dict[str, Found] | None:
        """Return the line's values by name, if it is a row of this table."""
        if self.delimiter not in line or len(values := self._values(line)) != len(self.names):
            return None
        numeric = [isinstance(value, float) or value == "NA" for value in values]
        return self._named(values, line) if (any if self.delimiter else all)(numeric) else None

    def damaged_row(self, line: str, follows_a_row: bool) -> dict[str, Found] | None:
        """Return the values of a line that isn't a row, and yet was meant to be one."""
        if not (values := self._values(line) or [*self.cells(line[:100])]):
            return None
        like = [isinstance(x, float) or not x or stands_for_a_number(x) for x in values]
        fits, is_rule = len(values) == len(self.names), not line.strip("*#? ")
        if fits and all(like):
            return self._named(values, line)
        if not self.delimiter:
            damaged = (
                fits
                and like[0]
                and like.count(False) == 1
                or all(like)
                and follows_a_row
                and not is_rule
            )
        elif self.delimiter in line:
            compact = follows_a_row and f"{self.delimiter} " not in line
            damaged = all(like) or fits and (any(like) or compact) or compact and like[0]
        else:
            damaged = like[0] and follows_a_row and not is_rule
        return self.unreadable(line) if damaged else None

    def unreadable(self, line: str) -> dict[str, Found]:
        """Return a row in which no value can be trusted."""
        return self._named([line.strip()[:40]] * len(self.names), line)
