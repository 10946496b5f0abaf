"""Decides which of a table's columns hold the factors, the outputs, the counts and the states."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Integers
from ...core.streams import stream_ids
from ...designs.factors import IDENTIFIER, usable_factors
from ...errors import InputError
from ...models.problem import Problem
from ...options.settings import Settings
from ...procedures.procedure import goal_of
from .source import Source

# The headings that a name may have, as Optuna, MLflow and `report --csv` write them. Those with a
# prefix come first, since a plain `duration` or `state` beside them is the tool's own.
FACTOR_HEADINGS = ("params_{}", "params.{}", "{}")
OUTPUT_HEADINGS = ("value_{}", "values_{}", "metrics.{}", "user_attrs_{}", "{}", "{}_mean")
# In a table of means, a plain `variance` is the report's own.
MEAN_HEADINGS = ("mpi_rs_{}_mean", "{}_mean", "{}")
#: What the objective's column may be called besides its own name.
USUAL_NAMES = ("mean", "objective", "result", "value")
STATE_HEADINGS = ("trial_status", "state", "status")
# `report --csv` puts this before a heading of its own that a factor has too.
OWN_PREFIX = "mpi_rs_"
# Columns that are no outputs, though they may hold numbers. R calls row labels X or ...1.
_BOOKKEEPING = re.compile(r"(params|tags|system_attrs)[._].*|X|\.\.\.1|trial|state|status")


@dataclass
class Layout:
    """The heading of each column that is used. It is None where the table has no such column."""

    factors: dict[str, str | None]
    #: The name and heading of the objective, and then of each output that the goal tracks.
    outputs: list[tuple[str, str | None]]
    count: str | None
    dropped: str | None
    state: str | None
    unused: list[str]


class _Headings:
    """The headings that nothing has taken yet."""

    def __init__(self, headings: Iterable[str]) -> None:
        self.free = list(headings)

    @property
    def has_means(self) -> bool:
        """Whether they are laid out as by `report --csv`."""
        return "mean" in self.free or OWN_PREFIX + "mean" in self.free

    def take_exactly(self, wanted: Iterable[str]) -> str | None:
        for heading in wanted:
            if heading in self.free:
                self.free.remove(heading)
                return heading
        return None

    def take(self, wanted: Sequence[str]) -> str | None:
        """Take the first of these that is there, or else one that is spelled nearly so."""
        alike = [one for name in wanted for one in self.free if _folded(one) == _folded(name)]
        return self.take_exactly([*wanted, *alike])

    def take_own(self, name: str) -> str | None:
        return self.take([OWN_PREFIX + name, name])


def _folded(heading: str) -> str:
    """Ignore letter case, and the points that R puts for spaces."""
    return re.sub(r"[ ._-]", "_", heading.casefold())


def find_layout(source: Source, problem: Problem, settings: Settings) -> Layout:
    headings = _Headings(source.columns)
    factors = _find_factors(headings, problem)
    factors |= dict.fromkeys(_never_applying(factors, problem, source))
    count = dropped = None
    if headings.has_means:
        count = headings.take_own("count")
        dropped = headings.take_own("dropped")
    outputs = _find_outputs(headings, source, problem, settings)
    state = headings.take(STATE_HEADINGS)
    return Layout(factors, outputs, count, dropped, state, headings.free)


def _find_factors(headings: _Headings, problem: Problem) -> dict[str, str | None]:
    names = [name for name in problem.designs() if name not in problem.withheld]
    found: dict[str, str | None] = {}
    # The exact matches go first, since two factors may differ only in letter case.
    for take in (headings.take_exactly, headings.take):
        for name in names:
            wanted = [form.format(name) for form in FACTOR_HEADINGS]
            wanted = [one for one in wanted if one == name or one not in names]
            found[name] = found.get(name) or take(wanted)
    return {name: heading for name, heading in found.items() if heading}


def _never_applying(found: dict[str, str | None], problem: Problem, source: Source) -> list[str]:
    """Return the factors that are needed and have no column. Refuse any but conditional ones.

    Tools write no column for a conditional factor that no trial has used.
    """
    designs = problem.designs()
    if problem.drawer:
        axes = [axis for axis in problem.drawer.space.axes if axis.name not in found]
        lacking = [axis.name for axis in axes]
        optional = [axis.name for axis in axes if axis.when is not None]
    else:
        lacking = [name for name in usable_factors(designs, problem.withheld) if name not in found]
        optional = []
        if lacking and found:
            keys = stream_ids({name: designs[name] for name in found})
            if len(np.unique(keys)) == problem.k:  # the other columns tell the designs apart
                return []
            optional = [name for name in lacking if _is_conditional(designs[name], keys)]
    required = [name for name in lacking if name not in optional]
    if required or not found:
        raise InputError(
            f"it has no column {', '.join((required or list(designs))[:8])}. It needs one for each "
            f"factor, and has: {', '.join(list(source.columns)[:20])}."
        )
    return optional


def _is_conditional(column: Any, other_factors: Integers) -> bool:
    """Say whether a column has None, just where the other factors call for it."""
    is_none = np.array([cell is None for cell in column.tolist()])
    is_free = np.isin(other_factors[is_none], other_factors[~is_none]).any()
    return bool(is_none.any() and not is_free)


def _find_outputs(
    headings: _Headings, source: Source, problem: Problem, settings: Settings
) -> list[tuple[str, str | None]]:
    objective = settings.model.objective or (problem.choices or [None])[problem.chosen]
    tracked = [limit.output for limit in goal_of(settings.procedure).tracked]
    forms = MEAN_HEADINGS if headings.has_means else OUTPUT_HEADINGS
    found: dict[str | None, str | None] = {}
    for name in filter(None, dict.fromkeys([objective, *tracked])):
        found[name] = headings.take([form.format(name) for form in forms])

    # Optuna numbers the objectives of a study that hasn't named them.
    numbered = [one for one in headings.free if re.fullmatch(r"values_[0-9]+", one)]
    traded = list(settings.procedure.trade_off or ())
    if len(numbered) == len(traded):
        for name, heading in zip(traded, numbered, strict=True):
            found[name] = found[name] or headings.take_exactly([heading])

    if not found.get(objective):
        found[objective] = headings.take([OWN_PREFIX + "mean", *USUAL_NAMES])
    if not found[objective] and (numbered or not objective):
        found[objective] = _only_output(numbered or headings.free, source, objective or "mean")
        headings.take_exactly([found[objective] or ""])
    return [(name or "mean", found[name]) for name in (objective, *tracked)]


def _only_output(headings: list[str], source: Source, objective: str) -> str | None:
    """Return the one column that can be the objective's, and refuse to choose among several."""
    possible = [heading for heading in headings if heading.startswith("value_")]
    for heading in () if possible else headings:
        if _BOOKKEEPING.fullmatch(heading) or IDENTIFIER.fullmatch(heading):
            continue
        if any(source.number(cell) is not None for cell in source.columns[heading].tolist()):
            possible.append(heading)
    if len(possible) > 1:
        raise InputError(
            f"it has the columns {', '.join(possible[:8])} besides the factors. Name the "
            f"objective's `{objective}`, or remove them all to give only designs."
        )
    return possible[0] if possible else None
