"""What a named output may be in place of a number. No mean has these, so they are counted apart."""

import json
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

#: The entry of a result's `summaries` that has each design's count of each `NonNumber`.
NON_NUMBERS = "non-numbers"


class Reason(StrEnum):
    """Why a value isn't averaged, in words that follow "it was". Stored files hold these words."""

    NONE = "None"
    NAN = "NaN"
    MASKED = "masked"
    INFINITE = "infinite"
    MINUS_INFINITE = "minus infinity"
    TOO_LARGE = "too large to average"
    UNIT = "a quantity with a unit"
    TIME = "a duration or a date"
    COMPLEX = "a complex number"
    TEXT = "text"
    #: Anything else, such as a list. This and the next are marked only in what --define uses.
    OBJECT = "not a number"
    ABSENT = "not returned"
    #: The output is the first of those that a run has no room for.
    OVER_THE_CAP = "over the cap"


#: The ways to say that an observation has no value for an output.
MISSING = (Reason.NONE, Reason.NAN, Reason.MASKED)


class NonNumber(NamedTuple):
    """Something other than a number that one output has been."""

    output: str
    reason: Reason
    #: With `Reason.TEXT`, which text it was, in quotes. Without this it stands for any text.
    text: str = ""


@lru_cache(1024)
def as_name(non_number: NonNumber) -> str:
    """Return a name under which it can be stored."""
    return json.dumps(non_number)


@lru_cache(1024)
def from_name(name: str) -> NonNumber:
    output, reason, text = json.loads(name)
    return NonNumber(output, Reason(reason), text)
