"""Finds the possible answers in a program's output, of any length, as it arrives.

The text is cut into blocks of whole lines, and only the last two are held. Of each block that is
let go, the scanner keeps the last value of each name that it looks for, and up to two lines that
are an answer by themselves. A damaged value counts as a value, so that no earlier one is taken for
the last. The cuts depend on the text alone, and not on how it arrived.
"""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import compress, count, islice
from operator import attrgetter

from . import amounts, forms
from .forms import Found, Header
from .patterns import PatternSearch

BLOCK = 1 << 20  # characters
LONGEST_LINE = 4 * BLOCK  # longer ones are searched only by --read
NEARBY_LINES = 200  # around an answer, in which other outputs are looked for
_ZEROS = str.maketrans("123456789", "0" * 9)
_NOTICE = re.compile(r"(?i)warn|error|\b(?:note|info|debug)\b")
_NUMBER_ALONE = re.compile(f"{amounts.BARE.pattern}|{amounts.DRESSED.pattern}")
_BY_PLACE = attrgetter("place")
#: A row of a table: its line in the block, and its values.
_Row = tuple[int, dict[str, Found]]
_OBJECT = re.compile(r'\{\s*+(?:"|\Z)')


class Scanner:
    """A reader of a program's output in pieces. After `finish`, its attributes say what it held."""

    def __init__(self, wanted: Collection[str], patterns: Mapping[str, str], by_name: bool) -> None:
        """Without `wanted` names, `by_name` says whether to look for any names at all."""
        self._wanted, self._by_name = [name.lower() for name in wanted], by_name or bool(wanted)
        self.searches = {name: PatternSearch(name, text) for name, text in patterns.items()}
        #: Lines that are a number or a JSON object; and those that are R's `[1] value`.
        self.alone: list[Found] = []
        self.of_r: list[Found] = []
        #: The last value of each name, and of each name's shorter forms.
        self.named: dict[str, Found] = {}
        self.shortened: dict[str, Found] = {}
        #: The last text after each label that has had no number, such as a status.
        self.texts: dict[str, Found] = {}
        #: The end of the output.
        self.tail = ""
        self._in_long_line, self._is_whole, self._carriage_return = False, True, False
        self._header: Header | None = None
        self._unlike: list[int] = []
        #: The lines before the block that is being scanned, and the last object that isn't JSON.
        self._lines_before = 0
        self._broken: Found | None = None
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
            self._note_object(whole, text.strip(), 0)
            return
        self._scan(text)
        # Where a long log holds several, one that is alone in the last megabyte is the answer.
        if len(self.alone) > 1 and (len(text) > BLOCK or not self._is_whole):
            lines = text[-BLOCK:].splitlines()[1:]
            if len(late := _alone(lines, self._lines_before - len(lines))) == 1:
                self.alone = late + _damaged_after(late[0], lines, self._lines_before - len(lines))
        if self._broken:
            self._spoil_objects(self._broken)

    def _spoil_objects(self, broken: Found) -> None:
        """Take away the values of earlier objects that a last, broken one was meant to replace."""
        self.alone += [broken] * any(x.in_object and x.place < broken.place for x in self.alone)
        is_cut = not broken.line.rstrip().endswith("}")
        for name, found in self.named.items():
            replaced = is_cut or f'"{name.rpartition(".")[2]}"' in broken.line
            stale = found.in_object and found.place < broken.place and replaced
            self.named[name] = broken if stale or is_cut and found.place == broken.place else found

    def _scan(self, block: str) -> None:
        lines = block.splitlines()[self._in_long_line :]
        self._scan_lines(block, lines, self._lines_before)
        self._look_for_a_broken_object(block)
        self._lines_before += len(lines)

    def _scan_lines(self, block: str, lines: list[str], before: int) -> None:
        if len(self.alone) < 2:
            self.alone += _alone(lines, before)
        if len(self.of_r) < 2 and "[1]" in block:
            matches = (pair for pair in enumerate(map(forms.BARE_OF_R.fullmatch, lines)) if pair[1])
            self.of_r += [
                Found(amounts.as_float(found[1]), found[0], place=before + place)
                for place, found in islice(matches, 2)
                if found
            ]
        for answers in (self.alone, self.of_r):
            answers += _damaged_after(answers[0], lines, before) if len(answers) == 1 else []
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
            return name in map(str.lower, forms.json_outputs(found, self._wanted))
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
        return header.above(first)

    def _take_line(self, lines: list[str], place: int, may_be_header: bool) -> None:
        line = lines[place]
        if line.lstrip()[:1] == "{" and (whole := forms.json_object(line)) is not None:
            self._note_object(whole, line, place)
            return
        labels = list(forms.labelled(line))
        for name, found in labels:
            self._note(name, found, place)
        if may_be_header and all(found.is_prose for _, found in labels):
            header = self._header_at(lines, place)
            if header and (self._wanted or not (self._header and self._header.row(line))):
                self._header = header
                self._take_last_row(lines, place)

    def _take_last_row(self, lines: list[str], after: int) -> None:
        if header := self._header:
            find = self._last_delimited_row if header.delimiter else self._last_aligned_row
            place, row = find(header, lines, after) or (0, {})
            for name, cell in row.items():
                self._note(name, cell, place)

    def _last_delimited_row(self, header: Header, lines: list[str], after: int) -> _Row | None:
        """Other lines may come between the rows of such a table."""
        for place in (place for place in self._unlike[::-1] if place > after):
            if not (row := header.row(line := lines[place])) and Header.of(line) != header:
                follows_a_row = place == after + 1 or bool(header.row(lines[place - 1]))
                is_header = self._header_at(lines, place)
                row = None if is_header else header.damaged_row(line, follows_a_row)
            if row:
                return place, row
        return None

    def _last_aligned_row(self, header: Header, lines: list[str], after: int) -> _Row | None:
        """Rows that come after other text may belong to something else, and can't be trusted."""
        last, at, interrupted = None, after, False
        for place, line in enumerate(islice(lines, after + 1, None), after + 1):
            line = of_r[1] if (of_r := forms.BARE_OF_R.fullmatch(line)) else line
            if row := header.row(line):
                row = header.unreadable(line) if interrupted else row
            elif not line.strip(" -=|+") or header.cells(line.lstrip("# ")) == header.names:
                at += at == place - 1 and bool(line.strip())
                continue
            elif not interrupted:
                row = header.damaged_row(line, at == place - 1)
            if row:
                last, at = (place, row), place
                continue
            is_notice = _NOTICE.search(line)
            is_over = not is_notice and (len(header.names) == 1 or self._header_at(lines, place))
            interrupted = interrupted or not is_notice
            if is_over or place > at + NEARBY_LINES:
                interrupted = True
                break
        self._header = None if interrupted else header
        return last

    def _scan_for_objects(self, block: str) -> None:
        """Find a JSON object over several lines, among other text."""
        starts = [found.start() for found in re.finditer(r"(?m)^\{[^}\n]{0,200}$", block)]
        for start in starts[-3:]:
            with suppress(ValueError, RecursionError):
                whole, end = json.JSONDecoder().raw_decode(block, start)
                self._note_object(whole, block[start:end], self._place_of(block, end - 1))

    def _look_for_a_broken_object(self, block: str) -> None:
        start = block.rfind("\n{") + 1
        if _OBJECT.match(block, start):
            try:
                json.JSONDecoder().raw_decode(block, start)
                self._broken = None
            except (ValueError, RecursionError):
                text = block[start : start + forms.LONGEST_LINE]
                text = text[: text.rfind("}") + 1 or None]
                place = self._lines_before + self._place_of(block, start)
                self._broken = Found(text[:40].strip(), text, place=place)

    def _place_of(self, block: str, at: int) -> int:
        return len(block[: at + 1].splitlines()) - 1 - self._in_long_line

    def _note_object(self, whole: dict[str, object], text: str, place: int) -> None:
        for name, value in forms.json_outputs(whole, self._wanted).items():
            self._note(name, Found(value, text, in_object=True), place)

    def _note(self, name: str, found: Found, place: int) -> None:
        """Keep a value from this line of the block, unless the name has had a later one."""
        found = found._replace(place=self._lines_before + place)
        is_kept = name in self.named or name.lower() in self._wanted
        if is_kept or len(self.named) < forms.MOST_NAMES and not found.is_prose:
            self.named[name] = max(found, self.named.get(name, found), key=_BY_PLACE)
        elif found.is_prose and (name in self.texts or len(self.texts) < forms.MOST_NAMES):
            self.texts[name] = max(found, self.texts.get(name, found), key=_BY_PLACE)
        for short in forms.short_names(name):
            if short.lower() in self._wanted:
                self.shortened[short] = max(found, self.shortened.get(short, found), key=_BY_PLACE)


def _last_of_each_shape(lines: list[str]) -> list[int]:
    """Return the places of the last lines among those that differ only in their digits.

    A long log has few such shapes, and the last of each stands for the others.
    """
    if len(lines) <= 10 * NEARBY_LINES:
        return list(range(len(lines)))
    shapes = "\n".join(lines).translate(_ZEROS).split("\n")
    return sorted(dict(zip(shapes, range(len(lines)), strict=True)).values())


def _alone(lines: list[str], before: int) -> list[Found]:
    """Return up to two lines that are a number, and up to two that are a JSON object."""
    numbers = compress(count(before), map(_NUMBER_ALONE.fullmatch, lines))
    braced = (pair for pair in enumerate(lines, before) if "{" in pair[1])
    objects = (
        Found(forms.json_object(line), line, place=place, in_object=True)
        for place, line in braced
        if line.lstrip()[0] == "{" and line.rstrip()[-1] == "}"
    )
    return [
        *(
            Found(amounts.as_float(line := lines[place - before]), line, place=place)
            for place in islice(numbers, 2)
        ),
        *islice((found for found in objects if found.value is not None), 2),
    ]


def _damaged_after(answer: Found, lines: list[str], before: int) -> list[Found]:
    """Return the first line after a lone number that is a damaged one, if there is any."""
    start = max(0, answer.place + 1 - before)
    for line in () if answer.in_object else islice(lines, start, None):
        # A row of stars that also came before the number is a part of a frame.
        if (
            " " not in line.strip()[4:]
            and amounts.is_damaged_answer(line)
            and line not in lines[:start]
        ):
            return [Found(line.strip(), line)]
    return []
