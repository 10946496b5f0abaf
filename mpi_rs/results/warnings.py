"""The warnings that a result may carry."""

from typing import TypedDict

# Under these, observations may not be independent samples, so no interval or guarantee holds.
UNDERMINING = ("not-repeatable", "no-variation")


class Caveat(TypedDict):
    """One warning: a fixed code for programs, and a message for people."""

    code: str
    message: str


def undermined(warnings: list[Caveat]) -> bool:
    return any(warning["code"] in UNDERMINING for warning in warnings)


def has(warnings: list[Caveat], code: str) -> bool:
    return any(warning["code"] == code for warning in warnings)
