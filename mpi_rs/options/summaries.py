"""p95(wait) and ratio(waited, served), which take the place of an output's mean."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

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
