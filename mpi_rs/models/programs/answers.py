"""Chooses a program's answer among what its output holds, or says what would make it readable.

In order: the patterns of --read; a lone number or JSON object; R's `[1] value`; named values.
"""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ...options.failures import FailureOptions
from ..model import Blueprint
from ..outputs.reading import BARE_NAME, Failure, Misuse
from . import amounts, forms
from .forms import Found
from .scanner import Scanner

MOST_SUGGESTIONS, SHOWN_CHARACTERS, LONGEST_OPTION = 12, 70, 200
_TROUBLE = re.compile(r"(?i)err|warn|fatal|fail|abort|\b(code|status|line|exit|signal)\b")
_SCALED_UNIT = re.compile(
    r"(?:[pnuµmkKMGT]|meg)?(?:s|V|A|W|Wh|Hz|g|m|B|J|F|H|Ohm)?|sec|min|h|%|thousand|[mb]illion|bn"
)
_ATTRIBUTE = re.compile(r"""(?<![\w.:-])([\w.:-]{1,60}+)=(["'])[^"'\d]{0,5}[0-9][^"'\s]{0,40}\2""")
# A number with its sign, currency and bracket, so that a suggested pattern takes those in too.
_NUMBER_IN_TEXT = re.compile(
    rf"(?<![\w.])(?:[(]|{amounts.MINUS}|{amounts.CURRENCY}){{0,3}}(?=[-+.0-9]){amounts.NUMBER}"
    r"(?![\w.]\w)"
)


class AnswerReader:
    """One worker's reader. It remembers how earlier answers were written, to notice a change."""

    def __init__(self, blueprint: Blueprint) -> None:
        options = blueprint.options
        self._patterns, self._objective = options.read or {}, options.objective
        self._needed = [*filter(None, [options.objective]), *blueprint.demands.outputs]
        self._wanted = [name for name in self._needed if name not in self._patterns]
        self._guardable = blueprint.guardable
        # Under a failure policy, output with no answer is a failure that the user has planned for.
        # A number in its message must not be taken for the answer.
        self._may_guess = blueprint.demands.failures == FailureOptions()
        self._read_as: str | None = None
        self._units: dict[str, str] = {}
        #: The lines that the last answer was read from, by output; a bare number has no name.
        self.lines: dict[str, str] = {}
        #: The names that the last answer held, even if it lacked one that is needed.
        self.names: list[str] = []
        #: The labels in the last answer that had only text, and so can't be chosen as outputs.
        self.text_labels: set[str] = set()

    def scanner(self, thorough: bool = False) -> Scanner:
        return Scanner(self._wanted, self._patterns, thorough or self._read_as != "")

    def in_line(self, line: str) -> Any:
        """Return the answer of a --persistent program."""
        if not (self._patterns or self._needed) and amounts.BARE.fullmatch(line):
            self.lines, self._read_as = {"": line}, ""
            return float(line.lower().replace("d", "e"))
        whole = None if self._patterns else forms.json_object(line)
        if whole and self._is_plain(whole):
            return whole
        scanner = self.scanner()
        scanner.feed(line)
        return self.answer(scanner, "answered")

    def _is_plain(self, whole: dict[str, Any]) -> bool:
        """Say whether an object needs no more reading, once an earlier one has been read."""
        flat = {*map(type, whole.values())}.isdisjoint((dict, list))
        return bool(self.lines) and flat and all(name in whole for name in self._needed)

    def answer(self, scanner: Scanner, verb: str = "printed") -> Any:
        """Return a number or a dict of outputs. Raises `Failure` if there is no one answer."""
        scanner.finish()
        outputs = self._matches(scanner, verb)
        if outputs and not self._wanted:
            return self._values(outputs)
        alone = scanner.alone[0] if len(scanner.alone) == 1 else None
        is_object = alone and isinstance(alone.value, dict)
        self.names = [*(alone.value if alone and is_object else scanner.named)]
        # A logger's prefix may hide that a later line is an object too.
        later = (found for found in scanner.named.values() if alone and found.place > alone.place)
        is_last = not (self._wanted and any('{"' in found.line for found in later))
        if alone and isinstance(alone.value, dict) and is_last:
            flat = forms.json_outputs(alone.value, self._wanted)
            whole = {name: Found(one, alone.line) for name, one in flat.items()}
            if not self._wanted or self._with_wanted(whole, {}):
                self._read_as = self._read_as or ""
                return self._values((self._with_wanted(whole, {}) or whole) | outputs)
        if self._wanted:
            if named := self._with_wanted(scanner.named, scanner.shortened):
                return self._with_texts(self._values(named | outputs), scanner)
            if alone and not is_object and {*self._needed} == {BARE_NAME}:
                self.lines = {"": alone.line}
                return alone.value
            # A definition may guard against the output that is missing.
            named = self._with_wanted(scanner.named, scanner.shortened, self._guardable)
            if named is not None and not (named | outputs).keys().isdisjoint(self._needed):
                return self._with_texts(self._values(named | outputs), scanner)
        elif number := alone or (not scanner.alone and len(scanner.of_r) == 1 and scanner.of_r[0]):
            self._expect("", scanner, verb)
            self.lines = {"": number.line}
            return number.value
        elif self._may_guess and len(scanner.named) == 1 and not (scanner.alone or scanner.of_r):
            ((name, found),) = scanner.named.items()
            if not _TROUBLE.search(found.line.replace("error", "", name.endswith(" error"))):
                self._expect(name, scanner, verb)
                return self._values(scanner.named)
        raise self._unreadable(scanner, verb)

    def _matches(self, scanner: Scanner, verb: str) -> dict[str, Found]:
        found = {name: one.last for name, one in scanner.searches.items() if one.last}
        for name in self._patterns.keys() - found.keys():
            if name in self._guardable and (found or self._wanted):
                continue
            if name in self._needed or not self._objective:
                what = (
                    f"nothing that matches --read {shlex.quote(f'{name}={self._patterns[name]}')}"
                )
                raise Failure(f"{verb} {what}.{self._advice(scanner)}")
        return found

    def _with_wanted(
        self,
        named: Mapping[str, Found],
        shortened: Mapping[str, Found],
        optional: Collection[str] = (),
    ) -> dict[str, Found] | None:
        """Return the outputs, with the wanted ones as the user spells them, if all are there."""
        outputs = {name: one for name, one in named.items() if forms.is_steady(name)}
        for wanted in self._wanted:
            for source in (named, shortened):
                alike = [name for name in source if name.lower() == wanted.lower()]
                if alike:
                    break
            if not alike and wanted in optional:
                continue
            if wanted not in alike and len(alike) != 1:
                return None
            name = wanted if wanted in alike else alike[0]
            if name != wanted and name not in self._wanted:
                outputs.pop(name, None)
            outputs[wanted] = source[name]
        return outputs

    def _values(self, outputs: Mapping[str, Found]) -> dict[str, Any]:
        used = [name for name in self._needed or outputs if name in outputs]
        self.lines = {name: outputs[name].line for name in used}
        for name in used:
            unit = outputs[name].unit
            if _SCALED_UNIT.fullmatch(unit) and self._units.setdefault(name, unit) != unit:
                raise Misuse(
                    f"gave {name} in {unit or 'no unit'}, after giving it in "
                    f"{self._units[name] or 'no unit'}. Units aren't converted, so make it use one."
                )
        return {name: one.value for name, one in outputs.items()}

    def _with_texts(self, outputs: dict[str, Any], scanner: Scanner) -> dict[str, Any]:
        """Add the labels that have text, so that a line such as `status: failed` is counted."""
        if not self._objective:  # the one output that there is must stay the only one
            return outputs
        texts = {
            name: forms.text_after_label(found.value)
            for name, found in scanner.texts.items()
            if name not in outputs and forms.is_steady(name)
        }
        self.text_labels = set(texts)
        return outputs | {name: words for name, words in texts.items() if words}

    def _expect(self, name: str, scanner: Scanner, verb: str) -> None:
        """With no --objective, require that every answer has the same name, or none."""
        if self._read_as not in (None, name):
            before = repr(self._read_as) if self._read_as else "a bare number"
            raise Failure(f"{verb} {scanner.tail[-200:]!r}, but its answer before was {before}.")
        self._read_as = name

    def _unreadable(self, scanner: Scanner, verb: str) -> Failure:
        lacking = [name for name in self._wanted if name not in scanner.named]
        why = f", which has no output named {lacking[0]!r}" if lacking else ""
        bare = len(scanner.alone) == 1 and isinstance(scanner.alone[0].value, float)
        # A number where a name is expected is the command's mistake, and no design's failure.
        mistaken = (
            bare and lacking and not self.lines and abs(scanner.alone[0].value) < float("inf")
        )
        return (Misuse if mistaken else Failure)(
            f"{verb} {scanner.tail[-200:]!r}{why}.{self._advice(scanner, bool(why))}"
        )

    def _advice(self, scanner: Scanner, explained: bool = True) -> str:
        forms_read = " It must give one number on a line of its own, `name = value`, JSON or CSV."
        lacking = next((name for name in self._needed if name not in scanner.named), "")
        if not (found := candidates(scanner, lacking)):
            return forms_read
        width = max(len(line) for line, _ in found)
        listed = "".join(f"\n  {line:<{width}}   {option}" for line, option in found)
        return (
            forms_read * (not explained)
            + f"\nThese look like answers, and this option would take each:{listed}"
        )


def candidates(scanner: Scanner, wanted: str = "") -> list[tuple[str, str]]:
    """Return the last lines that look like answers, each with the option that would take it.

    A pattern is given the `wanted` name, if there is one.
    """
    named = Scanner((), {}, True)
    named.feed(
        scanner.tail[-20_000:].partition("\n")[2] if len(scanner.tail) > 20_000 else scanner.tail
    )
    named.finish()
    every = named.named | scanner.named
    numeric = {name: one for name, one in every.items() if isinstance(one.value, int | float)}
    found = {
        "--objective "
        + shlex.quote(name if forms.is_steady(name) else forms.short_names(name)[0]): one.line
        for name, one in numeric.items()
    }
    known = {*found.values()}
    lines = [line for line in named.tail.splitlines() if not any(line in one for one in known)]
    others = {
        f"--read {shlex.quote(f'{wanted or name}={pattern}')}": line
        for line in lines[-50:]
        for name, pattern in _patterns_for(line[-300:])
    }
    chosen = [*found.items()][-MOST_SUGGESTIONS:]
    chosen += [*others.items()][::-1][: max(2, MOST_SUGGESTIONS - len(chosen))][::-1]
    return [(shown(line), option) for option, line in chosen if len(option) <= LONGEST_OPTION]


def _patterns_for(line: str) -> Iterator[tuple[str, str]]:
    if attributes := _ATTRIBUTE.findall(line):
        yield from ((name, f"{name}={quote}(.*?){quote}") for name, quote in attributes)
    elif isinstance(amounts.as_float(line), float):
        yield "value", r"^\s*([^\s\w]*\d[^\s%:/]*)\s*$"
    elif numbers := list(_NUMBER_IN_TEXT.finditer(line)):
        start = numbers[-2].end() if len(numbers) > 1 else 0
        if words := line[start : numbers[-1].start()].split()[-3:]:
            yield "value", r"\s+".join(map(re.escape, words)) + _group_after(line, numbers[-1])


def _group_after(line: str, number: re.Match[str]) -> str:
    """Return a group for the whole word that a number is, so that no damage to it goes unseen."""
    stop = re.match(r"""\)?([<>"'|;,])""", line[number.end() :])
    return rf"[ \t]*([^\s{stop[1]}]*)" if stop else r"[ \t]*(\S*)"


def shown(line: str) -> str:
    text = " ".join(line[:1000].split())
    return text if len(text) <= SHOWN_CHARACTERS else text[: SHOWN_CHARACTERS - 3] + "..."
