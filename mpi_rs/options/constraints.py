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


class Limit(NamedTuple):
    """A bound on the mean of one output, such as wait <= 2.5."""

    output: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.output} {self.relation} {repr(self.bound).removesuffix('.0')}"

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
        found = _FORWARD.fullmatch(text) or _BACKWARD.fullmatch(text) or _SPACED.fullmatch(text)
        if not found or not abs(float(found["bound"])) < 1e140:
            raise ValueError("an output, <= or >=, and a number, in quotes: 'wait <= 2.5'")
        relation = "<=" if (found["relation"] == "<=") == (found.re is not _BACKWARD) else ">="
        limits.append(Limit(found["output"], relation, float(found["bound"])))
    return tuple(dict.fromkeys(limits))


def as_texts(value: Any) -> tuple[str, ...] | None:
    return tuple(map(str, read_limits(value))) or None
