"""The factors of a space. Each is an axis, on which a design has one coordinate.

A real factor's coordinate is its value. Any other's is the number of its level, from 0.
"""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...errors import InputError
from ...results.warnings import Caveat
from ..cells import number_in
from ..columns import as_column, as_written
from ..expressions.operands import Listed, Operand, Real, Stepped
from ..grid import as_in_toml
from ..ranges import steps_between, without_condition

MOST_FACTORS, MOST_LISTED_LEVELS = 200, 1000
LARGEST_EXACT = 2**53  # up to here, a float holds every whole number
_KEYS = ("from", "to", "step", "log", "size", "when")


@dataclass
class Axis:
    """One factor of a space."""

    name: str
    #: The range of its coordinate.
    low: float
    high: float
    discrete: bool = True
    log: bool = False
    #: Its value is first + step * coordinate. The step is None where no such rule holds.
    first: Fraction = Fraction(0)
    step: Fraction | None = Fraction(1)
    whole: bool = False
    #: The levels of a factor that was given as a list, and how a program should get them.
    levels: Any = None
    written: Any = None
    #: Whether its steps rest on a float that was computed.
    is_rounded: bool = False
    #: The condition under which it applies, as the user gave it.
    when: Any = None

    def operand(self) -> Operand:
        """Return the factor as a constraint sees it."""
        if self.levels is not None:
            return Listed(self.levels)
        assert self.step is not None
        return Stepped(self.first, self.step, self.is_rounded) if self.discrete else Real()

    @property
    def categorical(self) -> bool:
        """Whether its levels have no order. Two levels can always be taken in order."""
        return self.levels is not None and self.levels.dtype == object and len(self.levels) > 2

    def values(self, coordinates: Floats) -> Any:
        if self.levels is not None:
            return self.levels[coordinates.astype(np.int64)]
        if not self.discrete:
            return coordinates.copy()
        assert self.step is not None
        if self.is_rounded:
            last = float(self.first + self.step * int(self.high))
            between = float(self.first) + float(self.step) * coordinates
            return np.where(coordinates == self.high, last, between)
        # One division gives the float nearest to the decimal, as a grid has it: 0.3 for 3 * 0.1.
        common = math.lcm(self.first.denominator, self.step.denominator)
        scaled = float(self.first * common) + float(self.step * common) * coordinates
        return scaled.astype(np.int64) if self.whole else scaled / common

    def coordinates(self, column: Any) -> Floats:
        """Return the values' coordinates, with NaN for those that the factor can't take."""
        if self.levels is not None:
            places = {text_of(level): place for place, level in enumerate(self.levels.tolist())}
            return np.array([places.get(text_of(cell), np.nan) for cell in column.tolist()], float)
        if column.dtype.kind not in "iuf":
            cells = map(number_in, column.tolist())  # a file has text where some cells are None
            column = np.array([one if type(one) in (int, float) else np.nan for one in cells])
        found = (column - float(self.first)) / float(self.step or 1)
        found = np.round(found) if self.discrete else found
        inside = (self.low <= found) & (found <= self.high)
        return np.where(inside & (self.values(np.where(inside, found, 0)) == column), found, np.nan)

    def description(self) -> dict[str, Any]:
        """Return the factor as the output file records it."""
        when = {} if self.when is None else {"when": self.when}
        if self.levels is not None:
            return {"levels": self.levels.tolist()} | when
        first, last = self.values(np.array([self.low, self.high])).tolist()
        step = (int if self.whole else float)(self.step or 0) if self.discrete else None
        return {"from": first, "to": last, "step": step, "log": self.log} | when


def text_of(cell: Any) -> str:
    """Return a text that is the same for a cell and for its copy in an output file."""
    if isinstance(cell, str):
        return cell.removesuffix(".0") if cell[:-2].lstrip("-").isdecimal() else cell
    return "" if cell is None else text_of(str(cell))


def read_axes(factors: Any) -> tuple[list[Axis], dict[str, list[str]]]:
    """Return the axes, and the names of the members of each factor that has a `size`."""
    if not isinstance(factors, Mapping) or not factors:
        raise InputError(
            "the space has no factors. Give each a line, as in: staff = { from = 1, to = 20 }"
        )
    axes: list[Axis] = []
    groups = {}
    for name, given in factors.items():
        if not isinstance(name, str) or not name or "\0" in name:
            raise InputError(f"the factor name {name!r} is unusable. Rename it.")
        names = [name]
        if isinstance(given, Mapping) and "size" in given:
            if not (_is_whole(size := given["size"]) and 1 <= size <= MOST_FACTORS):
                raise InputError(f"the size of {name} is {size!r}. Give from 1 to {MOST_FACTORS}.")
            groups[name] = names = [f"{name}{i + 1}" for i in range(size)]
            given = {key: value for key, value in given.items() if key != "size"}
        given, when = without_condition(name, given)
        given = [*given] if isinstance(given, Iterator) else given
        axes += [replace(_read_axis(member, given), when=when) for member in names]
    names = [one.name for one in axes]
    if repeated := [name for name in names if names.count(name) > 1 or name in groups]:
        raise InputError(f"the space has two factors named {repeated[0]}. Rename one.")
    if len(axes) > MOST_FACTORS:
        raise InputError(f"the space has {len(axes)} factors. Keep to {MOST_FACTORS}.")
    return axes, groups


def _is_whole(number: Any) -> bool:
    return isinstance(number, numbers.Integral) and not isinstance(number, bool)


def _read_axis(name: str, given: Any) -> Axis:
    if isinstance(given, range) and given:
        given = {"from": given[0], "to": given[-1], "step": given.step}
    if isinstance(given, Mapping):
        return _read_range(name, given)
    single = isinstance(given, str) or not isinstance(given, Iterable)
    return _read_list(name, [given] if single else list(given))


def _read_range(name: str, given: Mapping[str, Any]) -> Axis:
    def refuse(remedy: str) -> InputError:
        return InputError(f"the range of {name} is {dict(given)}. {remedy}")

    if strange := [key for key in given if key not in _KEYS]:
        raise refuse(f"It can't have {strange[0]!r}. Its keys are: {', '.join(_KEYS)}.")
    ends: list[Any] = [given.get("from"), given.get("to"), given.get("step", 1)]
    if not all(_is_whole(one) or isinstance(one, float) and math.isfinite(one) for one in ends):
        raise refuse("Give it a finite number for each of from and to, and for any step.")
    first, last, step = (Fraction(str(one)) for one in ends)
    if not isinstance(log := given.get("log", False), bool):
        raise refuse("Give log as true or false.")
    if not step or (last - first) * step < 0:
        raise refuse("Its from must be below its to, and any step above 0.")
    if log and min(first, last) <= 0:
        raise refuse("A logarithmic range must lie above 0. Raise its from, or remove log.")
    if "step" not in given and not all(map(_is_whole, ends)):
        if not math.isfinite(ends[1] - ends[0]):
            raise refuse("Narrow it.")
        return Axis(name, float(first), float(last), discrete=False, log=log)
    first, step, steps, is_rounded = steps_between(*ends)
    first, step = min(first, first + steps * step), abs(step)
    finest = (
        step / 1000 if is_rounded else Fraction(1, math.lcm(first.denominator, step.denominator))
    )
    if abs(first) + steps * step > LARGEST_EXACT * finest:
        raise refuse("Its levels can't be held exactly. Round its ends, or make it real.")
    whole = _is_whole(ends[0]) and _is_whole(ends[2])
    return Axis(name, 0, steps, log=log, first=first, step=step, whole=whole, is_rounded=is_rounded)


def ranges_as_lists(factors: Mapping[str, Any]) -> tuple[Caveat, ...]:
    """Warn of each list of levels that looks like the two ends of a range, as other tools take."""
    found = []
    for name, given in factors.items():
        if not isinstance(given, list | tuple) or len(given) not in (2, 3):
            continue
        if not all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in given):
            continue
        low, high, *step = given
        real, is_tuple = not all(map(_is_whole, given)), isinstance(given, tuple)
        if step and not (
            is_tuple and 0 < 2 * step[0] <= high - low and step[0] != (low + high) / 2
        ):
            continue
        if low < high and (real or is_tuple and high - low > 1):
            message = (
                f"The factor {name} has only the levels {', '.join(map(str, given))}. A range "
                f"needs from and to, as in {{ from = {low}, to = {high} }}. If those levels are "
                f"meant, write {{ levels = {list(given)} }}."
            )
            found.append(Caveat(code="coarse-range", message=message))
    return tuple(found)


def _read_list(name: str, given: list[Any]) -> Axis:
    if not 0 < len(given) <= MOST_LISTED_LEVELS:
        raise InputError(
            f"the factor {name} has {len(given):,} levels. List from 1 to {MOST_LISTED_LEVELS:,}, "
            "or give a range."
        )
    levels = as_column(given)
    for level in levels.tolist():
        if not isinstance(level, str | int | float | None) or level != level:
            raise InputError(
                f"the factor {name} has the level {level!r:.60}. In a space, a level is text, a "
                "number, true, false or None. Give it a name, and look that up in the model."
            )
    if len({text_of(one) for one in levels.tolist()}) < len(levels):
        raise InputError(f"the factor {name} lists a level twice. Remove one.")
    axis = Axis(name, 0, len(levels) - 1, step=None, levels=levels)
    if levels.dtype != object:
        order = np.argsort(levels)
        axis.levels, given = levels[order], [given[place] for place in order]
        if np.isfinite(levels).all():
            exact = [Fraction(str(one * 1)) for one in axis.levels.tolist()]
            steps = {b - a for a, b in zip(exact, exact[1:], strict=False)} or {Fraction(1)}
            axis.first, axis.step = exact[0], steps.pop() if len(steps) == 1 else None
    axis.written = as_written(map(as_in_toml, given), axis.levels)
    return axis
