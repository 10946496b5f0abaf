"""--subject-to: a limit on the mean of one output. It is parsed, and never evaluated."""

import re
from typing import Any, NamedTuple

import numpy as np

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_FORWARD = re.compile(
    rf"\s*(?P<output>[^<>=]*[^<>=\s])\s*(?P<relation><=|>=)\s*(?P<bound>{_NUMBER})\s*"
)
# A name may hold those signs too, as in "P(wait>10) <= 0.1", if spaces set off the relation.
_SPACED = re.compile(
    rf"\s*(?!{_NUMBER}\s*[<>=])(?P<output>\S(?:.*\S)?)\s+(?P<relation><=|>=)\s+(?P<bound>{_NUMBER})\s*"
)
_BACKWARD = re.compile(
    rf"\s*(?P<bound>{_NUMBER})\s*(?P<relation><=|>=)\s*(?P<output>[^<>=]*[^<>=\s])\s*"
)

_TOLERANCE = re.compile(rf"(?:\+/-|\+-|±)\s*(?P<size>{_NUMBER})\s*(?P<percent>%?)\s*\Z")
USUAL_TOLERANCE = 0.02  # of the bound


class Limit(NamedTuple):
    """A bound on the mean of one output, such as wait <= 2.5."""

    output: str
    relation: str
    bound: float
    #: What followed +/-, if anything did.
    given_tolerance: float | None = None

    def __str__(self) -> str:
        figures = [self.bound, *filter(None, [self.given_tolerance])]
        written = " +/- ".join(repr(figure).removesuffix(".0") for figure in figures)
        return f"{self.output} {self.relation} {written}"

    @property
    def tolerance(self) -> float:
        """Under --until-sure, a design this near to the bound may count either way."""
        return self.given_tolerance or USUAL_TOLERANCE * abs(self.bound)

    @property
    def sign(self) -> int:
        return 1 if self.relation == "<=" else -1

    def excess(self, estimates: Any, counts: Any) -> tuple[Any, Any]:
        """Return each design's mean amount over the limit, and the output's variance."""
        if estimates is None:
            return np.full(len(counts), np.nan), np.full(len(counts), np.nan)
        return self.sign * (estimates.mean - self.bound), estimates.variance()


def read_limits(value: Any) -> tuple[Limit, ...]:
    limits = []
    for text in value if isinstance(value, list | tuple) else [value]:
        text = str(text).replace("≤", "<=").replace("≥", ">=")
        near = _TOLERANCE.search(text)
        text = text[: near.start()] if near else text
        found = _FORWARD.fullmatch(text) or _BACKWARD.fullmatch(text) or _SPACED.fullmatch(text)
        if not found or not abs(float(found["bound"])) < 1e140:
            raise ValueError("an output, <= or >=, and a number, in quotes: 'wait <= 2.5'")
        relation = "<=" if (found["relation"] == "<=") == (found.re is not _BACKWARD) else ">="
        bound = float(found["bound"])
        tolerance = near and float(near["size"]) * (abs(bound) / 100 if near["percent"] else 1)
        if tolerance is not None and not 0 < tolerance < 1e140:
            raise ValueError("a limit whose tolerance is above 0, as in 'wait <= 20 +/- 1'")
        limits.append(Limit(found["output"], relation, bound, tolerance))
    return tuple(dict.fromkeys(limits))


def as_texts(value: Any) -> tuple[str, ...] | None:
    return tuple(map(str, read_limits(value))) or None
