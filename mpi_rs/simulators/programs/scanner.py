"""Finds the possible answers in a program's output, of any length, as it arrives.

The text is cut into blocks of whole lines, and only the last two are held. Of each block that is
let go, the scanner keeps the last value of each name that it looks for, and up to two lines that
are an answer by themselves. The cuts depend on the text alone, and not on how it arrived.
"""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice

from . import forms
from .forms import Found, Header

BLOCK = 1 << 20  # characters
LONGEST_LINE = 4 * BLOCK  # longer ones are searched only by --read
NEARBY_LINES = 200  # around an answer, in which other outputs are looked for
# A user's pattern may take quadratic time, so it sees little at once. Matches may be half as long.
PATTERN_WINDOW = 1 << 14
_ZEROS = str.maketrans("123456789", "0" * 9)


class PatternSearch:
    """Finds the last match of a regular expression with one group."""

    def __init__(self, pattern: str) -> None:
        self._pattern, self._text, self._at = re.compile(pattern, re.MULTILINE), "", 0
        self.last: Found | None = None

    def feed(self, text: str, final: bool = False) -> None:
        self._text += text
        while (left := len(self._text) - self._at) >= PATTERN_WINDOW or (final and left > 0):
            # A match that starts in the second half may be cut off, so the next window takes it.
            text, end = self._text, self._at + PATTERN_WINDOW
            half = end - PATTERN_WINDOW // 2 * (left >= PATTERN_WINDOW)
            last = None
            for found in self._pattern.finditer(text, self._at, end):
                if found.start() >= half:
                    break
                last = found
            if last:
                line = last[0][:200] + text[last.end() : last.end() + 80].partition("\n")[0]
                self.last = Found(forms.as_float(last[1] or ""), line)
            self._at = max(half, last.end() if last else 0)
        kept = max(0, min(self._at, len(self._text)) - 100)  # for ^ and for looking behind
        self._text, self._at = self._text[kept:], self._at - kept


class Scanner:
    """A reader of a program's output in pieces. After `finish`, its attributes say what it held."""

    def __init__(self, wanted: Collection[str], patterns: Mapping[str, str], by_name: bool) -> None:
        """Without `wanted` names, `by_name` says whether to look for any names at all."""
        self._wanted, self._by_name = [name.lower() for name in wanted], by_name or bool(wanted)
        self.searches = {name: PatternSearch(pattern) for name, pattern in patterns.items()}
        #: Lines that are a number or a JSON object; and those that are R's `[1] value`.
        self.alone: list[Found] = []
        self.of_r: list[Found] = []
        #: The last value of each name, and of each name's shorter forms.
        self.named: dict[str, Found] = {}
        self.shortened: dict[str, Found] = {}
        #: The end of the output.
        self.tail = ""
        self._in_long_line, self._is_whole, self._carriage_return = False, True, False
        self._header: Header | None = None
        self._unlike: list[int] = []
        self._next_lines: list[str] = []  # after the block that is being scanned

    def feed(self, text: str) -> None:
        if self.searches:
            plain = ("\r" * self._carriage_return + text).replace("\r\n", "\n")
            self._carriage_return = plain.endswith("\r")
            for search in self.searches.values():
                search.feed(plain[:-1] if self._carriage_return else plain)
        self.tail += text
        while len(self.tail) > 2 * BLOCK:
            cut = max(self.tail.rfind("\n", 0, BLOCK), self.tail.rfind("\r", 0, BLOCK)) + 1
            # An object over several lines stays in one block.
            cut = self.tail.rfind("\n{", BLOCK // 2, cut) + 1 or cut
            cut = cut or self.tail.find("\n", BLOCK, LONGEST_LINE) + 1
            if not cut and len(self.tail) < LONGEST_LINE:
                return
            block, self.tail = self.tail[: cut or BLOCK], self.tail[cut or BLOCK :]
            self._is_whole = False
            if cut:
                self._next_lines = self.tail[: 2 * forms.LONGEST_LINE].splitlines()[:2]
                self._scan(block)
            self._in_long_line = not cut

    def finish(self) -> None:
        for search in self.searches.values():
            search.feed("", final=True)
        text, self._next_lines = self.tail, []
        braced = self._is_whole and text.lstrip()[:1] == "{"
        if braced and (whole := forms.json_object(text)) is not None:
            self.alone = [Found(whole, text.strip())]
            self._note_object(whole, text.strip())
            return
        self._scan(text)
        # Where a long log holds several, one that is alone in the last megabyte is the answer.
        if len(self.alone) > 1 and (len(text) > BLOCK or not self._is_whole):
            late = _alone(text[-BLOCK:].splitlines()[1:])
            self.alone = late if len(late) == 1 else self.alone

    def _scan(self, block: str) -> None:
        lines = block.splitlines()[self._in_long_line :]
        if len(self.alone) < 2:
            self.alone += _alone(lines)
        if len(self.of_r) < 2 and "[1]" in block:
            matches = filter(None, map(forms.BARE_OF_R.fullmatch, lines))
            self.of_r += [Found(forms.as_float(one[1]), one[0]) for one in islice(matches, 2)]
        if not self._by_name:
            return
        self._unlike = _last_of_each_shape(lines)
        self._take_last_row(lines, -1)
        if self._wanted:
            self._scan_for_wanted(block, lines)
        else:
            self._scan_for_any(lines)
        self._scan_for_objects(block)

    def _scan_for_wanted(self, block: str, lines: list[str]) -> None:
        lowered = block.lower()
        places: list[int] = []
        for name in self._wanted:
            if (word := name.rpartition(".")[2].partition(" ")[0]) in lowered:
                order = range(len(lines)) if re.search("[0-9]", name) else self._unlike
                mentions = (i for i in order[::-1] if word in lines[i].lower())
                places += islice((i for i in mentions if self._gives(lines, i, name)), 1)
        nearby = {i for at in places for i in range(at - NEARBY_LINES, at + NEARBY_LINES)}
        for place in sorted(nearby.intersection(range(len(lines))) if places else ()):
            self._take_line(lines, place, place in places)
        if not places and not self.named:  # to show what there is instead
            self._scan_the_ends(lines)

    def _gives(self, lines: list[str], place: int, name: str) -> bool:
        """Say whether this line gives the name a value, or heads a table that does."""
        line = lines[place]
        if line.lstrip()[:1] == "{" and (found := forms.json_object(line)):
            return name in map(str.lower, forms.flattened(found))
        labels = [label.lower() for label, _ in forms.labelled(line)]
        if name in labels or any(name in forms.short_names(label) for label in labels):
            return True
        header = self._header_at(lines, place)
        return header is not None and name in map(str.lower, header.names)

    def _scan_for_any(self, lines: list[str]) -> None:
        """Find the last names. Earlier lines matter only while one name could be the answer."""
        for place in self._unlike:
            if len(self.named) > 1 or self.alone:
                break
            self._take_line(lines, place, False)
        self._scan_the_ends(lines)

    def _scan_the_ends(self, lines: list[str]) -> None:
        start = max(0, len(lines) - NEARBY_LINES)
        for place in (*range(min(start, 5)), *range(start, len(lines))):
            self._take_line(lines, place, True)

    def _header_at(self, lines: list[str], place: int) -> Header | None:
        if not (header := Header.of(lines[place])):
            return None
        below = [*lines[place + 1 : place + 3], *self._next_lines][:2]
        first = next((line for line in below if line.strip(" -=|+")), "")
        if of_r := forms.BARE_OF_R.fullmatch(first):
            first = of_r[1]
        return header if header.row(first) else None

    def _take_line(self, lines: list[str], place: int, may_be_header: bool) -> None:
        line = lines[place]
        if line.lstrip()[:1] == "{" and (whole := forms.json_object(line)) is not None:
            self._note_object(whole, line)
        elif labels := list(forms.labelled(line)):
            for name, found in labels:
                self._note(name, found)
        elif may_be_header and (header := self._header_at(lines, place)):
            is_a_row = not self._wanted and self._header and self._header.row(line)
            if not is_a_row:
                self._header = header
                self._take_last_row(lines, place)

    def _take_last_row(self, lines: list[str], after: int) -> None:
        if not (header := self._header):
            return
        row = None
        if header.delimiter:  # other lines may come between its rows
            rows = (header.row(lines[i]) for i in self._unlike[::-1] if i > after)
            row = next(filter(None, rows), None)
        else:
            for line in islice(lines, after + 1, None):
                of_r = forms.BARE_OF_R.fullmatch(line)
                if not (found := header.row(of_r[1] if of_r else line)) and line.strip(" -=|+"):
                    self._header = None
                    break
                row = found or row
        for name, cell in (row or {}).items():
            self._note(name, cell)

    def _scan_for_objects(self, block: str) -> None:
        """Find a JSON object over several lines, among other text."""
        starts = [found.start() for found in re.finditer(r"(?m)^\{[^}\n]{0,200}$", block)]
        for start in starts[-3:]:
            with suppress(ValueError, RecursionError):
                whole, end = json.JSONDecoder().raw_decode(block[start:])
                self._note_object(whole, block[start : start + end])

    def _note_object(self, whole: dict[str, object], text: str) -> None:
        for name, value in islice(forms.flattened(whole).items(), forms.MOST_NAMES):
            self._note(name, Found(value, text))

    def _note(self, name: str, found: Found) -> None:
        if len(self.named) < forms.MOST_NAMES or name in self.named or name.lower() in self._wanted:
            self.named[name] = found
        for short in forms.short_names(name):
            if short.lower() in self._wanted:
                self.shortened[short] = found


def _last_of_each_shape(lines: list[str]) -> list[int]:
    """Return the places of the last lines among those that differ only in their digits.

    A long log has few such shapes, and the last of each stands for the others.
    """
    if len(lines) <= 10 * NEARBY_LINES:
        return list(range(len(lines)))
    shapes = "\n".join(lines).translate(_ZEROS).split("\n")
    return sorted(dict(zip(shapes, range(len(lines)), strict=True)).values())


def _alone(lines: list[str]) -> list[Found]:
    """Return up to two lines that are a number, and up to two that are a JSON object."""
    numbers = islice(filter(forms.BARE.fullmatch, lines), 2)
    braced = (line for line in lines if "{" in line and line.lstrip()[0] == "{")
    objects = (Found(forms.json_object(line), line) for line in braced if line.rstrip()[-1] == "}")
    return [
        *(Found(forms.as_float(line), line) for line in numbers),
        *islice((one for one in objects if one.value is not None), 2),
    ]
