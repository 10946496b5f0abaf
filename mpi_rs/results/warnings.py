"""The warnings that a result may carry."""

import warnings
from collections.abc import Iterable
from typing import TypedDict

from ..errors import ResultWarning

# Under these, observations may not be independent samples, so no interval or guarantee holds.
UNDERMINING = ("not-repeatable", "no-variation")


class Caveat(TypedDict):
    """One warning: a fixed code for programs, and a message for people."""

    code: str
    message: str


def undermined(caveats: list[Caveat]) -> bool:
    return any(warning["code"] in UNDERMINING for warning in caveats)


def has(caveats: list[Caveat], code: str) -> bool:
    return any(warning["code"] == code for warning in caveats)


def warn_of(caveats: Iterable[Caveat], stacklevel: int) -> None:
    """Issue them as Python warnings. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for caveat in caveats:
        warnings.warn(f"{caveat['code']}: {caveat['message']}", ResultWarning, stacklevel + 1)
