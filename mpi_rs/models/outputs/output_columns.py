"""Turns the values of named outputs into columns of floats, and marks those that aren't numbers."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from ...core.arrays import Floats, Mask
from ...core.work import (
    MOST_OUTPUTS,
    SLACK,
    NonNumber,
    Observations,
    Reason,
    non_numbers_over_the_cap,
    outputs_over_the_cap,
)
from .conversion import LARGEST_OUTPUT, PLAIN_NUMBERS, reading_of

LONGEST_TEXT = 60  # characters
_DIGITS = re.compile(r"[0-9]+")

#: The places among a column's cells of each non-number.
_Places = dict[NonNumber, Any]


def with_outputs(
    values: Floats,
    names: Iterable[str],
    cells_of: Callable[[str], Any],
    needed: frozenset[str],
    guardable: Collection[str],
) -> Observations:
    """Return observations with these outputs, whose cells are plain values or readings.

    Only in the `guardable` outputs is it marked where they are absent, or some other object.
    """
    outputs: dict[str, Floats] = {}
    places: _Places = {}
    for name in names:
        column, own = as_column(name, cells_of(name))
        if not own or not np.isnan(column).all():
            outputs[name] = column
        for non_number, where in own.items():
            if non_number.reason not in (Reason.ABSENT, Reason.OBJECT) or name in guardable:
                places[non_number] = where
    for name in outputs_over_the_cap(outputs, needed, SLACK * MOST_OUTPUTS):
        del outputs[name]
    for non_number in non_numbers_over_the_cap(places, needed, MOST_OUTPUTS, SLACK):
        del places[non_number]
    marks = {non_number: _mask(where, len(values)) for non_number, where in places.items()}
    return Observations(values, outputs, non_numbers=marks, needed=needed)


def _mask(places: Any, size: int) -> Mask:
    mask = np.zeros(size, bool)
    mask[places] = True
    return mask


def as_column(name: str, cells: Any) -> tuple[Floats, _Places]:
    """Return the cells as floats, with NaN for each that isn't usable, and the places of those."""
    column = _as_floats(cells)
    if column is None:
        return _as_mixed_column(name, cells)
    is_usable = np.abs(column) <= LARGEST_OUTPUT
    if is_usable.all():
        return column, {}
    masks = {
        Reason.NAN: np.isnan(column),
        Reason.INFINITE: column == np.inf,
        Reason.MINUS_INFINITE: column == -np.inf,
        Reason.TOO_LARGE: np.isfinite(column) & ~is_usable,
    }
    places = {NonNumber(name, reason): mask for reason, mask in masks.items() if mask.any()}
    return np.where(is_usable, column, np.nan), places


def _as_floats(cells: Any) -> Floats | None:
    """Convert cells that are all plain numbers, in one step."""
    if isinstance(cells, np.ndarray):
        return cells
    if not PLAIN_NUMBERS.issuperset(map(type, cells)):
        return None
    try:
        return np.array(cells, float)
    except OverflowError:
        return None


def _as_mixed_column(name: str, cells: list[Any]) -> tuple[Floats, _Places]:
    column = np.full(len(cells), np.nan)
    # Text and reasons are grouped apart, since a reason equals its own words.
    by_text: dict[str, list[int]] = defaultdict(list)
    by_reason: dict[Reason, list[int]] = defaultdict(list)
    for place, cell in enumerate(cells):
        if type(cell) is not str and type(cell) is not Reason:
            cell = reading_of(cell)
        if type(cell) is str:
            by_text[cell].append(place)
        elif type(cell) is Reason:
            by_reason[cell].append(place)
        else:
            column[place] = cell
    places: _Places = defaultdict(list)
    for reason, where in by_reason.items():
        places[NonNumber(name, reason)] = where
    any_text = NonNumber(name, Reason.TEXT)
    for text, where in by_text.items():
        places[any_text] += where
        places[NonNumber(name, Reason.TEXT, quoted(text))] += where
    return column, places


def quoted(text: str) -> str:
    """Return the form in which a text is counted.

    One number in it may be a code, as in "exit 3". Several are a measurement or a time, and
    would make every text a new one, so each is written as #.
    """
    text = text[:LONGEST_TEXT]
    general, numbers = _DIGITS.subn("#", text)
    return repr(general if numbers > 1 else text)
