"""Finds the last match of a --read pattern, in an output of any length."""

import re
import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from ...errors import tell
from ..outputs.reading import Misuse
from . import amounts
from .forms import Found

# A user's pattern may take quadratic time, so it sees little at once. Matches may be half as long.
WINDOW = 1 << 14
# A pattern is called slow once it has taken these seconds, and so many for each character. One that
# takes this long on a single window may never end.
SLOW_SECONDS, SLOW_SECONDS_A_CHARACTER, LONGEST_SECONDS = 1.0, 5e-7, 10.0
_REMEDY = "Begin it with the text before the number, and leave out .* and repeats within repeats."
_PIECE = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*+\]|\((?:\?P<\w+>|\?)?|.", re.DOTALL)
_LINE = re.compile(r"(?m)^.++")
_BEGUN = re.compile(r"\d(?:[eE][-+]?|,(?=\d{3}\.))")
_SKIPS_ALL = re.compile(r"\(\?[a-z]*s[a-z]*\)\.\*(?![?+])|\[\\s\\S\]\*(?![?+])")
_SIGN_BEFORE = re.compile(
    rf"(?<![\w.{amounts.MINUS[1:-1]}])(?:{amounts.MINUS}{amounts.CURRENCY}?|\({amounts.CURRENCY})\Z"
)
# What shows that a match has ended in the middle of a number. A comma may only end a cell.
_GOES_ON = re.compile(
    r"\.?[\d#]|[eE](?![^\W\d_])|[dD][-+]\d|[-+]\d{3}\b|,\d{3}\.\d|[×*]10|\ufffd|[^\W\d_]\.\d"
)


class _Parts(NamedTuple):
    """A pattern, and its beginnings up to its group and up to that group's end, if of any use."""

    whole: re.Pattern[str]
    label: re.Pattern[str] | None
    through_group: re.Pattern[str] | None
    #: Whether it begins by skipping anything, so that one try at the start of a text is enough.
    skips: bool
    #: Whether it may itself match a minus before its group.
    has_minus: bool

    @property
    def is_a_line(self) -> bool:
        """Whether it matches a line that holds only a number."""
        return bool(re.fullmatch(r"\^(?:\\s\*| \*)?\(.*\)(?:\\s\*| \*)?\$", self.whole.pattern))


@cache
def _parts_of(pattern: str) -> _Parts:
    whole, depth, start, end = re.compile(pattern, re.MULTILINE), 0, None, None
    for piece in _PIECE.finditer(pattern):
        if not depth and start is None and (piece[0] == "(" or piece[0].startswith("(?P<")):
            start = piece.start()
        depth += (piece[0][0] == "(") - (piece[0] == ")")
        if not depth and piece[0] == "|":
            return _Parts(whole, None, None, False, True)
        end = end or (piece.end() if start is not None and not depth else None)
    skips, before = bool(_SKIPS_ALL.match(pattern)), pattern[:start]
    has_minus = bool(re.search(rf"{amounts.MINUS}(?![^\[]*\])|\\\(", before))
    if start is None or not re.search(r"[^\W\d]", re.sub(r"\\.|\(\?\w+\)|\[.*?\]", "", before)):
        return _Parts(whole, None, None, skips, has_minus)
    label, through_group = (re.compile(part, re.MULTILINE) for part in (before, pattern[:end]))
    return _Parts(whole, label, through_group, skips, has_minus)


class PatternSearch:
    """Finds the last match of a regular expression with one group.

    If the text before the group comes again with a value that doesn't match, that is the last.
    """

    def __init__(self, name: str, pattern: str) -> None:
        self._option, self._parts = f"--read {shlex.quote(f'{name}={pattern}')}", _parts_of(pattern)
        self._text, self._at, self._seconds, self._characters = "", 0, 0.0, 0
        self.last: Found | None = None

    def feed(self, text: str, final: bool = False) -> None:
        self._text += text
        while (left := len(self._text) - self._at) >= WINDOW or (final and left > 0):
            # A match that starts in the second half may be cut off, so the next window takes it.
            end = half = self._at + WINDOW
            if left >= WINDOW:
                half -= WINDOW // 2
                end = self._text.rfind("\n", end - WINDOW // 8, end) + 1 or end
            with self._timed(min(left, WINDOW // 2)):
                self._at = max(half, self._search(half, end))
        kept = max(0, min(self._at, len(self._text)) - 100)  # for ^ and for looking behind
        self._text, self._at = self._text[kept:], self._at - kept

    def _search(self, half: int, end: int) -> int:
        """Take the last match that starts before `half`, and return where it ends."""
        parts, text, done = self._parts, self._text, self._at
        if found := self._last_match(parts.whole, done, half, end):
            line = found[0][-200:] + text[found.end() : found.end() + 80].partition("\n")[0]
            self.last, done = self._value_of(found, line), found.end()
        if self.last and parts.label and (label := self._last_match(parts.label, done, half, end)):
            assert parts.through_group
            rest, begun = text[label.end() : label.end() + 80], label.start()
            rest, group = rest.partition("\n")[0], parts.through_group.match(text, begun, end)
            first = rest.split()[0].strip("\"',") if rest.strip() else ""
            is_value = label[0].rstrip(" \t\"'")[-1:] in "=:" or amounts.stands_for_a_number(first)
            # Where only the pattern's end fails, as on another unit, the user means to skip it.
            skipped = group and isinstance(self._value_of(group, "").value, float)
            if is_value and not skipped:
                self.last = Found(rest.strip(), label[0][-200:] + rest)
        elif self.last and parts.is_a_line:
            later = (line[0] for line in _LINE.finditer(text, done, end) if line.start() < half)
            for line in filter(amounts.is_damaged_answer, later):
                self.last = Found(line.strip(), line)
        return done

    def _last_match(
        self, pattern: re.Pattern[str], start: int, half: int, end: int
    ) -> re.Match[str] | None:
        if self._parts.skips:
            return pattern.match(self._text, start, end)
        last = None
        for found in pattern.finditer(self._text, start, end):
            if found.start() >= half:
                break
            last = found
        return last

    def _value_of(self, found: re.Match[str], line: str) -> Found:
        """Return a match's number. If the group has only a part of one, return all its text."""
        text, group, (start, end) = self._text, (found[1] or "").strip(), found.span(1)
        sign = not self._parts.has_minus and _SIGN_BEFORE.search(text[max(0, start - 8) : start])
        is_cut = end == found.end() and group[-1:] in "0123456789." and _GOES_ON.match(text, end)
        begun = (
            _BEGUN.match(text, start - back) for back in (2, 3) if back <= start == found.start()
        )
        if any(part and part.end() == start for part in begun):
            return Found(text[max(0, start - 20) : end].split()[-1], line)
        if group and (sign or is_cut):
            group = (sign[0] if sign else "") + text[start : end + 40].split()[0]
            if is_cut or not amounts.amount_at(group, 0):
                return Found(group, line)
        elif isinstance(value := amounts.as_float(group), float):
            return Found(value, line)
        amount = amounts.amount_at(group, 0)
        if amount and (sign or not group[amount.end :].strip(" .,;:\"')]}")):
            return Found(amount.value, line, amount.unit)
        return Found(group, line)

    @contextmanager
    def _timed(self, characters: int) -> Iterator[None]:
        """Name a slow pattern as the cause of the wait, and stop one that may never end."""

        def give_up(*given: Any) -> None:
            raise Misuse(
                f"gave output on which {self._option} took over {LONGEST_SECONDS:g} s. {_REMEDY}"
            )

        started, can_stop = (
            time.thread_time(),
            threading.current_thread() is threading.main_thread(),
        )
        if can_stop:
            before = signal.signal(signal.SIGVTALRM, give_up)
            signal.setitimer(signal.ITIMER_VIRTUAL, LONGEST_SECONDS)
        try:
            yield
        finally:
            if can_stop:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
                signal.signal(signal.SIGVTALRM, signal.SIG_DFL if before is None else before)
        self._seconds += time.thread_time() - started
        self._characters += characters
        if self._seconds > max(SLOW_SECONDS, SLOW_SECONDS_A_CHARACTER * self._characters):
            _say_once(f"the run is waiting for {self._option}, which is a slow pattern. {_REMEDY}")


@cache
def _say_once(message: str) -> None:
    tell(message)
