"""Fills {name} and {name:FORMAT} in commands and templates. A cell is always plain text."""

import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

from ...options.values import Written, typed

# Python's format specification, less the space as a sign or fill: `{x: 1}` is data in many files.
FORMAT = (
    r"(?:[^{}\s]?[<>=^])?[-+]?z?#?0?(?P<width>[0-9]{0,4})[,_]?(?:\.[0-9]{1,3})?"
    r"(?P<type>[bdeEfFgGnosxX%]?)"
)
_FORMAT = re.compile(FORMAT)
_BRACED = re.compile(r"(?<!\$)\{([^{}\n]{1,200})\}")


class Field(NamedTuple):
    """A {name} or {name:FORMAT} in a command or a template."""

    name: str
    format: str = ""

    def __str__(self) -> str:
        return f"{{{self.name}{':' * bool(self.format)}{self.format}}}"

    def text(self, value: Any) -> str:
        """Format a value. Raise ValueError, with the reason, if it doesn't suit the format."""
        if not self.format:
            return str(value)
        parts = _FORMAT.fullmatch(self.format)
        assert parts
        number = _as_number(value)
        if number is None or parts["type"] == "s":
            if parts["type"] not in ("", "s") and not isinstance(value, Written | None):
                raise ValueError(f"{value!r} is not a number, which {self} needs")
            # A cell that stands for a missing number keeps its place in the line.
            as_text = (
                parts["type"] in ("", "s") and number is None and not isinstance(value, Written)
            )
            text = format(
                str(value), self.format if as_text or parts["type"] == "s" else f">{parts['width']}"
            )
        elif not parts["type"] and re.fullmatch(r"(.?[<>^])?[1-9][0-9]*", self.format):
            aligned = self.format if not self.format.isdecimal() else f">{self.format}"
            text = format(str(value), aligned)  # only padded, so it is still as it was written
        elif parts["type"] and parts["type"] in "bdoxX":
            if number % 1:
                raise ValueError(f"{value} is not a whole number, which {self} needs")
            text = format(int(number), self.format)
        else:
            text = format(float(number) if "." in self.format else number, self.format)
        if parts["width"] and len(text) > int(parts["width"]) > 0:
            raise ValueError(f"{text!r} is wider than the {parts['width']} characters of {self}")
        return text


def _as_number(value: Any) -> int | float | None:
    number = typed(Written(value)) if isinstance(value, str) else value
    return number if type(number) in (int, float) else None


class Text:
    """Text with fields, as a list of plain pieces and `Field`s."""

    def __init__(self, pieces: list[str | Field]) -> None:
        self.pieces = pieces
        self.fields = {piece for piece in pieces if isinstance(piece, Field)}

    @classmethod
    def of_template(cls, text: str, names: Collection[str]) -> "Text":
        """Parse a template. Only the given names are fields, so its own braces need no escaping."""
        either = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pattern = re.compile(rf"\{{(?P<name>{either})(?::(?P<format>(?!\}}){FORMAT}))?\}}")
        pieces: list[str | Field] = []
        done = 0
        for found in pattern.finditer(text):
            after_dollar = text[found.start() - 1 : found.start()] == "$"
            if not (after_dollar and found["format"] and not found["type"]):  # as in ${x:-3}
                pieces += [text[done : found.start()], Field(found["name"], found["format"] or "")]
                done = found.end()
        return cls([*pieces, text[done:]])

    def fill(self, values: Mapping[str, Any]) -> str:
        return "".join(
            piece if isinstance(piece, str) else piece.text(values[piece.name])
            for piece in self.pieces
        )

    def __str__(self) -> str:
        return "".join(map(str, self.pieces))

    def filled_lines(self, values: Mapping[str, Any]) -> dict[int, str]:
        """Return the lines that hold a field, filled in, by their numbers from 1."""
        lines, number = self.fill(values).split("\n"), 1
        numbers = []
        for piece in self.pieces:
            if isinstance(piece, Field):
                numbers.append(number)
            number += (piece if isinstance(piece, str) else str(values[piece.name])).count("\n")
        return {one: lines[one - 1].rstrip("\r") for one in numbers if one <= len(lines)}


def read_field(inside: str, names: Collection[str]) -> Field | None:
    """Return the field that this text between braces stands for, if any."""
    if inside in names:
        return Field(inside)
    name, _, spec = inside.rpartition(":")
    return Field(name, spec) if name in names and spec and _FORMAT.fullmatch(spec) else None


def near_misses(text: Text, names: Collection[str], unused: Collection[str]) -> Iterator[str]:
    """Describe what was probably meant as a field of a template, and isn't filled in as meant."""
    for before, piece, after in zip(text.pieces, text.pieces[1:], text.pieces[2:], strict=False):
        if isinstance(piece, Field) and str(before)[-1:] == "{" and str(after)[:1] == "}":
            yield f"{{{piece}}} keeps one pair of braces; for the bare value, write {piece}"
    plain = "\0".join(piece for piece in text.pieces if isinstance(piece, str))
    by_case = {name.lower(): name for name in unused}
    for inside in list(dict.fromkeys(_BRACED.findall(plain)))[:1000]:
        word = re.split(r"[:!=]", inside)[0].strip()
        close = get_close_matches(word.lower(), by_case, n=1, cutoff=0.75)
        if word in names and re.fullmatch(
            r"\s*(![rs]|:[^\s:]*[a-zA-Z%])?\s*", inside.strip()[len(word) :]
        ):
            yield f"{{{inside}}} isn't filled in; write {{{word}}} or, say, {{{word}:8.3f}}"
        elif close:
            yield f"{{{inside}}} isn't filled in; did you mean {{{by_case[close[0]]}}}?"
    for name in list(unused)[:100]:
        word = re.escape(name)
        if found := re.search(rf"<{word}>|@{word}@|%{word}%|\[{word}\]|\$\(?{word}\b\)?", plain):
            yield f"{found[0]} isn't filled in; did you mean {{{name}}}?"
