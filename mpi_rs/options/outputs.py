"""What options may ask of a model's outputs, besides their means: limits and summaries.

A limit, such as `wait <= 2.5`, bounds an output's mean. A summary, such as `p95(wait)` or
`ratio(waited, served)`, takes the place of that mean. Both are parsed, and never evaluated.
"""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

USUAL_TOLERANCE = 0.02  # of the bound
LOWEST_SHARE = 0.01
HIGHEST_SHARE = 0.999
RATIO_GROUP = 4  # observations
_LARGEST_FIGURE = 1e140  # whose square is still a float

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

_PERCENTILE = re.compile(r"\s*p(?P<percent>[0-9]+(?:\.[0-9]+)?)\((?P<output>.*\S.*)\)\s*", re.I)
_RATIO = re.compile(r"\s*ratio\((?P<above>[^,]*[^,\s])\s*,\s*(?P<below>[^,\s][^,]*)\)\s*", re.I)


class Limit(NamedTuple):
    """A bound on the mean of one output, such as wait <= 2.5."""

    output: str
    relation: str
    bound: float
    #: What followed +/-, if anything did.
    given_tolerance: float | None = None

    def __str__(self) -> str:
        text = f"{self.output} {self.relation} {_figure(self.bound)}"
        if self.given_tolerance:
            text += f" +/- {_figure(self.given_tolerance)}"
        return text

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


def _figure(number: float) -> str:
    return repr(number).removesuffix(".0")


def read_limits(value: Any) -> tuple[Limit, ...]:
    """Read one limit or a list of them, and leave out any that repeats."""
    given = value if isinstance(value, list | tuple) else [value]
    return tuple(dict.fromkeys(_read_limit(str(one)) for one in given))


def _read_limit(text: str) -> Limit:
    text = text.replace("≤", "<=").replace("≥", ">=")
    plus_minus = _TOLERANCE.search(text)
    if plus_minus:
        text = text[: plus_minus.start()]
    found = _FORWARD.fullmatch(text) or _BACKWARD.fullmatch(text) or _SPACED.fullmatch(text)
    if not found or abs(float(found["bound"])) >= _LARGEST_FIGURE:
        raise ValueError("an output, <= or >=, and a number, in quotes: 'wait <= 2.5'")
    bound = float(found["bound"])
    relation = found["relation"]
    if found.re is _BACKWARD:
        relation = ">=" if relation == "<=" else "<="
    if not plus_minus:
        return Limit(found["output"], relation, bound)
    tolerance = float(plus_minus["size"])
    if plus_minus["percent"]:
        tolerance *= abs(bound) / 100
    if not 0 < tolerance < _LARGEST_FIGURE:
        raise ValueError("a limit whose tolerance is above 0, as in 'wait <= 20 +/- 1'")
    return Limit(found["output"], relation, bound, tolerance)


def as_texts(value: Any) -> tuple[str, ...] | None:
    """Read --subject-to into each limit's standard spelling."""
    return tuple(map(str, read_limits(value))) or None


class Summary(NamedTuple):
    """A percentile of one output over observations, or the ratio of two outputs' means."""

    name: str
    sources: tuple[str, ...]
    #: For a percentile: the share of observations below it.
    share: float | None = None

    @property
    def group(self) -> int:
        """The observations that tell about as much of it as one does of a mean."""
        if self.share is None:
            return RATIO_GROUP
        tail = min(self.share, 1 - self.share)
        tail = max(tail, 1 - HIGHEST_SHARE)
        return max(2, round(0.5 / tail))

    @property
    def fewest(self) -> int:
        """The observations that a 95% interval takes. Fewer may all lie on one side."""
        if self.share is None:
            return 2
        larger_side = max(self.share, 1 - self.share)
        # The least n with larger_side ** n <= 0.025.
        return math.ceil(math.log(0.025) / math.log(larger_side))


def summary_named(name: str) -> Summary | None:
    if found := _PERCENTILE.fullmatch(name):
        share = round(float(found["percent"]) / 100, 12)
        return Summary(name, (found["output"].strip(),), share)
    if found := _RATIO.fullmatch(name):
        return Summary(name, (found["above"].strip(), found["below"].strip()))
    return None


def summaries_named(names: Iterable[str] | None) -> tuple[Summary, ...]:
    return tuple(filter(None, map(summary_named, names or ())))


def group_size(names: Iterable[str] | None) -> int:
    """Return the largest `group` among these summaries, or 1 for none."""
    return max((summary.group for summary in summaries_named(names)), default=1)


def sources_of(names: Iterable[str], summaries: Iterable[Summary]) -> list[str]:
    """Return the outputs of single observations that these names rest on."""
    sources = {summary.name: summary.sources for summary in summaries}
    outputs: list[str] = []
    for name in names:
        outputs += sources.get(name, [name])
    return list(dict.fromkeys(outputs))
