"""Reads what a model's call comes to: its outputs, of which one is the objective, or a failure."""

import math
import numbers
import re
import traceback
from collections.abc import Collection
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.work import Observations, Reason, outputs_over_the_cap
from ...errors import Infeasible, SimulatorError, harmless
from ...options.outputs import sources_of
from ...process.interrupts import guard
from ..problem import Demands
from ..user_code.loading import users_traceback
from .conversion import LARGEST_OUTPUT as LARGEST_OUTPUT
from .conversion import PLAIN_NUMBERS, Reading, cells_of, reading_of, remedy_for, shape_of, shown
from .nesting import LEAVES, fields_of, flattened
from .output_columns import as_column, with_outputs

#: Beyond these, names get no column at all, since a model may give new ones in every call.
MOST_NAMES = 1000
MOST_NAMES_SHOWN = 30
# Values of these types can't change, so they may be converted later, a column at a time.
_UNCHANGING = PLAIN_NUMBERS | {str, type(None)}
#: The name by which options refer to an answer that is only a number.
BARE_NAME = "value"


class Needs(NamedTuple):
    """The outputs that each observation must have."""

    #: The one whose single values are the objective's, or those of its percentile.
    objective: str | None
    #: Those that limits, trade-offs, percentiles and ratios rest on.
    outputs: tuple[str, ...]
    #: All that no cap may leave out.
    kept: frozenset[str]
    #: Those of the `outputs` that only --define uses, which may guard against their gaps.
    guardable: tuple[str, ...] = ()


def needs_of(objective: str | None, demands: Demands) -> Needs:
    """Return what a run needs, with each percentile or ratio replaced by what it is taken of."""
    summaries = demands.summaries
    behind_objective = sources_of([objective], summaries) if objective else []
    outputs = sources_of([*demands.outputs, *(summary.name for summary in summaries)], summaries)
    kept = frozenset([*behind_objective, *outputs])
    return Needs(behind_objective[0] if objective else None, tuple(outputs), kept)


class Failure(Exception):
    """What went wrong in one observation, as the end of a sentence about the simulator."""

    def __init__(
        self, what: str, design: int = 0, number: int = 0, infeasible: bool = False, brief: str = ""
    ) -> None:
        super().__init__(what)
        #: One line for the run's tally of failures, without a traceback or a path.
        self.brief = (brief or what).partition("\n")[0].strip()[:300]
        self.design = int(design)
        self.number = int(number)
        self.infeasible = infeasible
        #: The observations of the call that came before it.
        self.done = Observations(np.empty(0))

    @classmethod
    def of(cls, error: BaseException, design: int, number: int, done: Observations) -> "Failure":
        failure = error if isinstance(error, Failure) else _from_exception(error)
        failure.design = int(design)
        failure.number = int(number)
        failure.done = done
        return failure


class Misuse(Failure):
    """A mistake that every observation would meet, so no failure policy applies."""


class TimedOut(Failure):
    """An observation ran past --simulation-timeout."""


def cause_of(error: BaseException) -> BaseException | None:
    """Return the model's own exception behind `Failure.of(error, ...)`, if there is one."""
    return None if isinstance(error, Failure) else error


def timed_out(done: Observations) -> BaseException:
    """Return the error for a call that was interrupted. Only a time-out is the model's failure."""
    guard.check()
    if not guard.watchdog.expired:
        return SimulatorError("it was recalled.")
    what = f"ran past --simulation-timeout ({guard.timeouts.timeout:g} s)"
    failure = TimedOut(f"{what} on {guard.place}.", brief=what)
    return Failure.of(failure, guard.watchdog.design, guard.watchdog.number, done)


def _from_exception(error: BaseException) -> Failure:
    trace = users_traceback(error)
    what = f"{'exited' if isinstance(error, SystemExit) else 'raised'}:\n{trace}"
    # A message may run over several lines, and a SyntaxError's is preceded by indented ones.
    lines = "".join(traceback.format_exception_only(error)).splitlines()
    brief = harmless(next(line for line in lines if line[:1].strip()))
    infeasible = isinstance(error, Infeasible)
    return Failure(what, infeasible=infeasible, brief=brief.removeprefix("mpi_rs.errors."))


def lacks_what_define_uses(name: str, returned: Collection[str]) -> Failure:
    return Failure(
        f"{_returned(returned)}, but not {name!r}, which --define uses. Nor is it a factor. "
        "Correct the name, return it in this call too, or give it with --argument."
    )


def _returned(names: Collection[str]) -> str:
    listed = [repr(name) for name in names]
    if len(listed) > MOST_NAMES_SHOWN:
        listed[MOST_NAMES_SHOWN:] = [f"and {len(listed) - MOST_NAMES_SHOWN:,} more"]
    return f"returned the outputs {', '.join(listed)}"


def _not_a_number(value: Any, reading: Reading, name: str | None) -> Failure:
    reason = reading if isinstance(reading, Reason) else Reason.TEXT
    what = f"returned {shown(value)}"
    if name is not None:
        what += f" for {name!r}"
    if reason in (Reason.MASKED, Reason.TOO_LARGE, Reason.UNIT, Reason.TIME, Reason.COMPLEX):
        what += f", which is {reason}"
    return Failure(f"{what}. {remedy_for(reason)}")


class Outputs:
    """Reads a model's answers, and gathers their named outputs."""

    def __init__(
        self,
        objective: str | None,
        needed: Collection[str] = (),
        keeping: bool = True,
        guardable: Collection[str] = (),
    ) -> None:
        """The `guardable` outputs are among the needed, but only --define uses them.

        It is left to that to say whether an observation can do without one.
        """
        self.objective = objective
        self.keeping = keeping or bool(needed)
        self._guardable = tuple(guardable)
        self._required = [name for name in needed if name not in (objective, *guardable)]
        self._needed = frozenset(filter(None, [objective, *needed]))
        self._is_also_limited = objective in needed
        #: Whether a bare number needs no reading.
        self.plain = not self._needed
        # The last answer that had all that is needed, and the last that didn't.
        self._last: dict[str, Any] = {}
        self._refused: dict[str, Any] = {}
        # The named outputs since the last `gather`, by their places among the observations.
        self._rows: dict[int, dict[str, Any]] = {}
        # The objective's name in the last answer, or None if --define computes the objective.
        self._last_objective: str | None = None

    @property
    def names(self) -> list[str]:
        """Those of the last answer that had named outputs."""
        return list(self._last or self._refused)

    def read(self, answer: Any, place: int) -> float:
        """Return an answer's objective, and keep its outputs as they are at this moment.

        `place` is its position among those that `gather` will get.
        """
        if type(answer) is dict:
            fields: dict[Any, Any] | None = answer.copy()
        else:
            fields = self._fields(answer, hasattr(answer, "keys"))
        if fields is None:
            return _number(answer, None)

        # The usual answer is flat and has the last one's names, so most checks can be spared.
        has_usual_names = fields and fields.keys() == self._last.keys()
        if has_usual_names and _UNCHANGING.issuperset(map(type, fields.values())):
            named = row = fields
        else:
            is_usual = has_usual_names and LEAVES.issuperset(map(type, fields.values()))
            named = fields if is_usual else self._checked(fields)
            row = named.copy()
            for name, value in named.items():
                if type(value) not in _UNCHANGING:
                    row[name] = reading_of(value)

        objective = self._last_objective
        value = math.nan
        if objective is not None:
            value = row[objective]
            if not (isinstance(value, float) and abs(value) <= LARGEST_OUTPUT):
                value = _number(named[objective], objective)
        for name in self._required:
            if not (isinstance(row[name], float) and abs(row[name]) <= LARGEST_OUTPUT):
                _number(named[name], name)
        if self.keeping:
            self._rows[place] = row
        return value

    def gather(self, values: list[float]) -> Observations:
        """Return the observations that have been read, given their objectives."""
        by_place = self._rows
        if not by_place:
            return Observations(np.array(values, float))
        self._rows = {}
        rows = list(by_place.values())
        if len(rows) < len(values):  # some answers were bare numbers
            rows = [by_place.get(place, {}) for place in range(len(values))]
        keys = dict.fromkeys(chain(chain.from_iterable(rows), self._guardable))
        if len(keys) > MOST_NAMES:
            for name in self._surplus(rows):
                del keys[name]
        names = map(str.__str__, keys)  # a key may be an enum's member that equals its text
        absent = Reason.ABSENT

        def cells(name: str) -> list[Any]:
            return [row.get(name, absent) for row in rows]

        return with_outputs(np.array(values, float), names, cells, self._needed, self._guardable)

    def _surplus(self, rows: list[dict[str, Any]]) -> set[str]:
        """Return the names that are far over the cap, among the numbers and among the rest."""
        numeric = set()
        others = set()
        for row in rows:
            for name, cell in row.items():
                if type(cell) in PLAIN_NUMBERS:
                    numeric.add(name)
                else:
                    others.add(name)
        over = outputs_over_the_cap(numeric, self._needed, MOST_NAMES)
        return {*over, *outputs_over_the_cap(others - numeric, self._needed, MOST_NAMES)}

    def read_columns(self, answer: Any, rows: int) -> Observations:
        """Return the observations in a vectorised model's answer, as it is at this moment."""
        is_table = hasattr(answer, "keys") and len(shape_of(answer)) != 1  # a Series is a column
        fields = self._fields(answer, is_table)
        if fields is None:
            return Observations(_numbers(answer, rows, None))
        named = self._checked(fields)
        objective = self._last_objective
        for name in self._required:
            _numbers(named[name], rows, name)
        if objective is None:
            values = np.full(rows, np.nan)
        else:
            values = _numbers(named[objective], rows, objective)
        if not self.keeping:
            return Observations(values)

        columns = {name: cells_of(column, rows) for name, column in named.items()}
        for name in self._guardable:
            if columns.setdefault(name, [Reason.ABSENT] * rows) is None:
                raise _wrong_shape(named[name], rows, name)
        names = [name for name, cells in columns.items() if cells is not None]
        return with_outputs(values, names, columns.get, self._needed, self._guardable)

    def _fields(self, answer: Any, has_keys: bool) -> dict[Any, Any] | None:
        """Return an answer's outputs, which may be nested, or None for a bare objective."""
        try:
            fields = answer if has_keys else fields_of(answer)
            if fields is not None:
                return dict(fields)
        except Exception as error:
            raise _unreadable(answer, error) from None
        if self.plain:
            return None
        if self._needed == {BARE_NAME}:
            return {BARE_NAME: answer}
        wanted = self.objective or min(self._needed)
        is_a_number = isinstance(answer, numbers.Real) and type(reading_of(answer)) is float
        kind = Misuse if is_a_number and not self._last else Failure
        raise kind(
            f"returned {shown(answer)}, which has no output named {wanted!r}. Return a dict, or "
            f"remove {'--objective or --trade-off' if self.objective else '--subject-to'}. In "
            f"options, a bare number is called {BARE_NAME}."
        )

    def _checked(self, fields: dict[Any, Any]) -> dict[str, Any]:
        """Return the outputs by their dotted names, if all that are required are there."""
        try:
            named = flattened(fields, self._needed)
        except Exception as error:
            raise _unreadable(fields, error) from None
        objective = self.objective
        if objective in self._guardable:
            objective = None
        elif objective is None and len(named) == 1:
            (objective,) = named
        elif objective not in named:
            raise self._lacks(objective, named)
        for name in self._required:
            if name not in named:
                raise self._lacks(name, named)
        self._last = named
        self._last_objective = objective
        return named

    def _lacks(self, name: str | None, named: dict[str, Any]) -> Failure:
        self._refused = named
        flag = "--objective" if name == self.objective else "--subject-to"
        if name is None:
            return Misuse(f"{_returned(named)}. Choose one of them with {flag}.")
        if self._last:
            return Failure(
                f"{_returned(named)}, but this time not {name!r}, which the run depends on. "
                "Return it in every call."
            )
        if self._is_also_limited:
            flag += " or --trade-off"
        remedy = f"Choose one of them with {flag}."
        if re.search(r"[(/*+]", name):
            remedy += " Or use p50(NAME) for a median, ratio(A, B) for a ratio, or --define."
        return Failure(f"{_returned(named)}, but not {name!r}. {remedy}")


def _unreadable(answer: Any, error: Exception) -> Failure:
    return Failure(
        f"returned {shown(answer)}, whose outputs can't be read ({error!r}). Return a number, or "
        "a dict of numbers."
    )


def _number(value: Any, name: str | None) -> float:
    """Return a value that the run can't do without, or raise `Failure`."""
    reading = reading_of(value)
    if type(reading) is not float:
        raise _not_a_number(value, reading, name)
    return reading


def _numbers(column: Any, rows: int, name: str | None) -> Any:
    """Return a vectorised model's column that the run can't do without, or raise `Failure`."""
    cells = cells_of(column, rows)
    if cells is None:
        raise _wrong_shape(column, rows, name)
    values, non_numbers = as_column("", cells)
    if non_numbers:
        cell = cells[int(np.isnan(values).argmax())]
        # The message that a user sees is that of a call with one row.
        raise _not_a_number(column, cell if type(cell) is Reason else reading_of(cell), name)
    return values


def _wrong_shape(column: Any, rows: int, name: str | None) -> Misuse:
    whose = "" if name is None else f" for {name!r}"
    return Misuse(
        f"returned the shape {shape_of(column)}{whose} for {rows} rows. Return a value a row."
    )
