"""p95(wait) and ratio(waited, served), which take the place of an output's mean.

--subject-to: a limit on the mean of one output. It is parsed, and never evaluated.
"""

import math
import re
from collections.abc import Iterable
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


_PERCENTILE = re.compile(r"\s*p(?P<percent>[0-9]+(?:\.[0-9]+)?)\((?P<output>.*\S.*)\)\s*", re.I)
_RATIO = re.compile(r"\s*ratio\((?P<above>[^,]*[^,\s])\s*,\s*(?P<below>[^,\s][^,]*)\)\s*", re.I)
LOWEST_SHARE, HIGHEST_SHARE = 0.01, 0.999
RATIO_GROUP = 4  # observations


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
        return max(2, round(0.5 / max(min(self.share, 1 - self.share), 1 - HIGHEST_SHARE)))

    @property
    def fewest(self) -> int:
        """The observations that a 95% interval takes. Fewer may all lie on one side."""
        if self.share is None:
            return 2
        return math.ceil(math.log(0.025) / math.log(max(self.share, 1 - self.share)))


def summary_named(name: str) -> Summary | None:
    if found := _PERCENTILE.fullmatch(name):
        return Summary(name, (found["output"].strip(),), round(float(found["percent"]) / 100, 12))
    found = _RATIO.fullmatch(name)
    return found and Summary(name, (found["above"].strip(), found["below"].strip()))


def summaries_named(names: Iterable[str] | None) -> tuple[Summary, ...]:
    return tuple(filter(None, map(summary_named, names or ())))


def group_size(names: Iterable[str] | None) -> int:
    """Return the largest `group` among these summaries, or 1 for none."""
    return max((summary.group for summary in summaries_named(names)), default=1)


def sources_of(names: Iterable[str], summaries: Iterable[Summary]) -> list[str]:
    """Return the outputs of single observations that these names rest on."""
    sources = {summary.name: summary.sources for summary in summaries}
    return [*dict.fromkeys(source for name in names for source in sources.get(name, [name]))]
