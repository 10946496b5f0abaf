"""Reads what a model's call comes to: its outputs, of which one is the objective, or a failure."""

import math
import numbers
import re
from collections.abc import Collection
from dataclasses import fields, is_dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.loading import users_traceback
from ...core.observations import Observations
from ...errors import Infeasible, SimulatorError
from ...process.interrupts import guard

# Beyond this, squares overflow and variances mean nothing.
LARGEST_OUTPUT = 1e140
MOST_NAMES = 200
#: The name by which options refer to an answer that is only a number.
BARE_NAME = "value"


class Failure(Exception):
    """What went wrong in one observation, as the end of a sentence about the simulator."""

    def __init__(
        self, what: str, design: int = 0, number: int = 0, infeasible: bool = False, brief: str = ""
    ) -> None:
        super().__init__(what)
        #: One line for the run's tally of failures, without a traceback or a path.
        self.brief = (brief or what).partition("\n")[0].strip()[:300]
        self.design, self.number, self.infeasible = int(design), int(number), infeasible
        #: The observations of the call that came before it.
        self.done = Observations(np.empty(0))

    @classmethod
    def of(cls, error: BaseException, design: int, number: int, done: Observations) -> "Failure":
        failure = error if isinstance(error, Failure) else _from_exception(error)
        failure.design, failure.number, failure.done = int(design), int(number), done
        return failure


class Misuse(Failure):
    """A mistake that every observation would meet, so no failure policy applies."""


class TimedOut(Failure):
    """An observation ran past --simulation-timeout."""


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
    unindented = (line for line in reversed(trace.splitlines()) if line[:1].strip())
    brief = next((line for line in unindented if not line.startswith("Traceback")), "")
    infeasible = isinstance(error, Infeasible)
    return Failure(what, infeasible=infeasible, brief=brief.removeprefix("mpi_rs.errors."))


class Outputs:
    """Reads a model's answers, and gathers their named outputs."""

    def __init__(
        self,
        objective: str | None,
        needed: Collection[str] = (),
        keeping: bool = True,
        defined_from: Collection[str] = (),
    ) -> None:
        self.objective, self._needed, self.keeping = objective, needed, keeping or bool(needed)
        self._defined_from = defined_from
        # The last answer that had all that is needed, and the last that didn't.
        self._last: dict[Any, Any] = {}
        self._refused: dict[Any, Any] = {}
        self._rows: list[tuple[int, dict[Any, Any]]] = []

    @property
    def names(self) -> list[str]:
        """Those of the last answer that had named outputs."""
        return list(map(str, self._last or self._refused))

    @property
    def plain(self) -> bool:
        """Whether a bare number needs no reading."""
        return self.objective is None and not self._needed

    def read(self, answer: Any, place: int) -> float:
        """Return an answer's objective.

        `place` is its position among those that `gather` will get.
        """
        named, value = self.split(answer)
        if type(value) is not float or not abs(value) <= LARGEST_OUTPUT:
            value = as_number(value)
        for name in self._needed:
            as_number(named[name], f" for {name!r}")
        if named and self.keeping:
            self._rows.append((place, named))
        return value

    def split(self, answer: Any) -> tuple[dict[Any, Any], Any]:
        """Return the named outputs, if any, and the objective."""
        objective = self.objective
        if type(answer) is dict or hasattr(answer, "keys"):
            named = dict(answer)
        elif hasattr(answer, "_asdict"):
            named = answer._asdict()
        elif is_dataclass(answer):
            named = {field.name: getattr(answer, field.name) for field in fields(answer)}
        elif self.plain:
            return {}, answer
        elif {objective or BARE_NAME, *self._needed} == {BARE_NAME}:
            named = {BARE_NAME: answer}
        else:
            wanted = objective or next(iter(self._needed))
            a_number = isinstance(answer, numbers.Real) and math.isfinite(answer)
            kind = Misuse if a_number and not self._last else Failure
            raise kind(
                f"returned {answer!r:.80}, which has no output named {wanted!r}. Return a dict, or "
                f"remove {'--objective or --trade-off' if objective else '--subject-to'}. In "
                f"options, a bare number is called {BARE_NAME}."
            )
        if objective is None and len(named) == 1:
            objective = next(iter(named))
        for name in (objective, *self._needed):
            if name not in named:
                self._refused = named
                raise self._lacks(name, named)
        self._last = named
        return named, named[objective]

    def _lacks(self, name: str | None, named: dict[Any, Any]) -> Failure:
        listed = f"returned the outputs {', '.join(map(repr, named))}"
        if self._last and name:
            return Failure(
                f"{listed}, but this time not {name!r}, which the run depends on. Return it in "
                "every call."
            )
        if name in self._defined_from:
            return Failure(
                f"{listed}, but not {name!r}, which --define uses. Nor is it a factor. "
                "Correct the name, or give it with --argument."
            )
        flag = "--objective" if name == self.objective else "--subject-to"
        flag += " or --trade-off" * (self.objective in self._needed)
        kind = Failure if name else Misuse
        remedy = f"Choose one of them with {flag}."
        if re.search(r"[(/*+]", name or ""):
            remedy += " Or use p50(NAME) for a median, ratio(A, B) for a ratio, or --define."
        return kind(listed + f", but not {name!r}" * bool(name) + f". {remedy}")

    def gather(self, values: list[float]) -> Observations:
        rows, self._rows, outputs = self._rows, [], {}
        places = [place for place, _ in rows]
        for name in islice(dict.fromkeys(name for _, row in rows for name in row), MOST_NAMES):
            column = numbers_of([row.get(name) for _, row in rows])
            if not np.isnan(column).all():
                outputs[str(name)] = np.full(len(values), np.nan)
                outputs[str(name)][places] = column
        return Observations(np.array(values, float), outputs)


def numbers_of(cells: Any) -> Floats:
    """Return the cells as floats, with NaN for whatever isn't one usable number."""
    numeric = isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"
    if numeric or (isinstance(cells, list) and {*map(type, cells)} <= {float, bool, np.float64}):
        column = np.array(cells, float)
        return np.where(np.abs(column) <= LARGEST_OUTPUT, column, np.nan)
    return np.array([_number_or_nan(cell) for cell in cells], float)


def _number_or_nan(cell: Any) -> float:
    if type(cell) is int and abs(cell) <= LARGEST_OUTPUT:
        return cell
    try:
        return math.nan if isinstance(cell, str | list | dict | None) else as_number(cell)
    except Exception:  # an output that isn't used may be anything at all
        return math.nan


def as_number(value: Any, of: str = "") -> float:
    if hasattr(value, "__array__") and np.size(value) == 1 and not np.ma.is_masked(value):
        value = np.asarray(value).item()
    is_number = isinstance(value, numbers.Real | Decimal)
    if not is_number or value != value or abs(value) == math.inf:
        raise Failure(f"returned {value!r:.80}{of}. It must return one finite number.")
    if abs(value) > LARGEST_OUTPUT:
        raise Failure(f"returned {value!r:.80}, which is too large to average. Scale it down.")
    return float(value)
