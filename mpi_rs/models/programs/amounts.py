"""How programs spell one number, and how a damaged one looks.

Every pattern here takes time in proportion to its text.
"""

import re
from typing import NamedTuple

NUMBER = (
    r"[+-]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?+[0-9]++)?+|(?i:nan|inf(?:inity)?+))"
)
#: A whole line that is a plain number.
BARE = re.compile(rf"\s*+({NUMBER})\s*+")

_MINUSES = "-\u2212\u2013\u2014\u2010\u2011\u2012\ufe63\uff0d"
MINUS, _SIGN = f"[{_MINUSES}]", f"[{_MINUSES}+\uff0b]"
_SYMBOL = "[$¢£¤¥\u20a0-\u20c0\u0e3f\uff04\uffe5]"
CURRENCY = rf"(?:[A-Z]{{0,3}}+{_SYMBOL}|USD|EUR|GBP|JPY|CHF|CNY|CAD|AUD|INR|SEK|NOK|DKK)"
# Spaces, and the invisible marks that set the direction of text.
_GAP = "[ \u00a0\u2009\u202f\u200b\u200e\u200f]{0,3}+"
_DIGITS = rf"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD]{_SIGN}?+[0-9]++)?+"
_AMOUNT = re.compile(
    rf"""(?:\[1\]\ ++(?=\S))?+{_GAP}
    (?P<before>(?:(?:[(\[]|{_SIGN}|{CURRENCY}){_GAP}){{0,4}}+)(?P<digits>{_DIGITS})""",
    re.VERBOSE,
)
# What may not follow a number's digits, since they would then be only a part of it.
_CUT_SHORT = re.compile(
    rf"""[,.:/'’_+{_MINUSES[1:]}-]\d | [\ \u00a0\u2009\u202f][0-9]{{3}}\b | x[0-9a-f] | \d | \.?\#
    | [eE](?![^\W\d_]) | [dD]{_SIGN} | \ ?[*×x·]\ ?10 | \*[\d*] | [?^\0\ufffd²³¹\u2070-\u207b]
    | (?![cmk]?m[23]\b)[^\W\d_]{{1,20}}+\.?\d | \ ?[CD][Rr]\b""",
    re.VERBOSE,
)
_AFTER = re.compile(
    rf"""(?P<minus>{MINUS}(?![^\s,;)]))?+
    (?:{_GAP}(?P<unit>{CURRENCY}(?!\w)|[^\W\d_]++|%)(?!\w*+\s*+[=:]))?
    (?:{_GAP}(?P<closing>[)\]]))?""",
    re.VERBOSE,
)
#: A whole line that is a number with a currency, or with Unicode's signs.
DRESSED = re.compile(
    rf"\s*+(?=.{{0,40}}?(?:{_SYMBOL}|[{_MINUSES[1:]}]))[(]?+(?:{_SIGN}|{CURRENCY}| ){{0,4}}+"
    rf"[(]?+{_DIGITS}(?: ?{CURRENCY})?+[)]?+\s*+"
)
#: A word that stands where a number should, or one that begins as a number does.
STAND_IN = (
    rf"(?:[*#?]{{2,}}+|\#[A-Z][A-Z/0]*+[!?]?+|{_SIGN}?+(?:∞|(?i:[qs]?nan[qs]?(?:\(\w*+\))?"
    r"|inf|infinity|na|n/a|null|none|nil|undefined|err|error|failed|overflow)(?!\w))"
    rf"|(?:[(\[]|{_SIGN}|{CURRENCY}){{0,4}}+\.?[0-9][^\s;]*+|\ufffd\S*+)"
)
_STAND_IN = re.compile(STAND_IN)
# Progress, times, dates and durations, which a program may well print after its answer.
_HARMLESS = re.compile(r"[0-9.]++(?:%|[a-df-z][a-z]*+)|\[?[0-9]++[:/].*|[0-9]{4}-[0-9]{2}-.*")


class Amount(NamedTuple):
    value: float
    unit: str
    end: int


def amount_at(text: str, start: int) -> Amount | None:
    """Return the number that begins here, or None if there is none or it can't be read whole.

    As in accounts, round brackets or a minus after the digits make it negative.
    """
    found = _AMOUNT.match(text, start)
    if not found or _CUT_SHORT.match(text, found.end()):
        return None
    before, after = found["before"], _AFTER.match(text, found.end())
    assert after
    minuses, unit = len(re.findall(MINUS, before)) + bool(after["minus"]), after["unit"] or ""
    end = after.end()
    if opening := re.findall(r"[(\[]", before):
        is_alone = not unit or unit == "%" or re.fullmatch(CURRENCY, unit)
        if opening + [after["closing"]] not in (["(", ")"], ["[", "]"]) or not is_alone:
            return None
        minuses += opening == ["("] and not re.search(_SIGN, before)
    elif after["closing"]:
        end = after.start("closing")
    if minuses > 1 or len(re.findall(_SIGN, before)) > 1:
        return None
    digits = re.sub(MINUS, "-", found["digits"]).replace("\uff0b", "+")
    return Amount((-1) ** minuses * float(digits.lower().replace("d", "e")), unit, end)


def as_float(text: str) -> float | str:
    """Return the number that is all of the text, or else the text. Fortran writes 1.5D+02."""
    if BARE.fullmatch(text):
        return float(text.strip().lower().replace("d", "e"))
    amount = amount_at(text.strip(), 0) if DRESSED.fullmatch(text) else None
    return amount.value if amount else text


def stands_for_a_number(word: str) -> bool:
    """Say whether a word is a number, a damaged one, or what a program writes in place of one."""
    return bool(_STAND_IN.fullmatch(word))


def is_damaged_answer(line: str) -> bool:
    """Say whether a line of its own was meant to be a number, and can't be read as one."""
    word = line.strip().removeprefix("[1]").strip()
    is_rule = len(word) > 25 and not word.strip("*#")
    return stands_for_a_number(word) and not (is_rule or _HARMLESS.fullmatch(word))
