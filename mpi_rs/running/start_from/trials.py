"""Reads each row's outputs, its number of observations, and whether its trial has finished."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Integers, Mask
from ...errors import InputError
from ...models.outputs.reading import LARGEST_OUTPUT
from .layout import Layout
from .source import SWITCHES, Source

# The states of Optuna, MLflow and Ax, and the words that people use for them.
FINISHED = {"complete", "completed", "finished", "succeeded", "success", "done", "ok"}
NOT_BEGUN = {"waiting", "scheduled", "candidate", "staged"}
BROKEN_OFF = {"fail", "failed", "error", "killed", "pruned", "early_stopped", "abandoned", "stale"}
UNDER_WAY = {"running", "dispatched"}


class Trials(NamedTuple):
    """The rows of the table, without the designs that a report lists as never tried."""

    rows: Integers
    counts: Integers
    #: A column for each of the layout's outputs, with NaN for an empty cell.
    outputs: Floats
    #: Marks the rows that are neither results nor designs to try.
    unfinished: Mask


def read_trials(source: Source, layout: Layout) -> Trials:
    rows = np.arange(len(source))
    counts = np.nan_to_num(_numbers(source, layout.count, rows), nan=1)
    rows = rows[counts > 0]
    counts = np.ceil(counts[rows].clip(0, 2**53)).astype(np.int64)

    headings = [heading for _, heading in layout.outputs]
    unfinished = _numbers(source, layout.dropped, rows) > 0
    states = _states(source, layout.state, rows)
    for place, state in enumerate(states):
        if state in BROKEN_OFF or state in UNDER_WAY:
            unfinished[place] = True  # a pruned trial's value, for one, is only an early estimate
        elif state and state not in FINISHED:
            cells = (source.columns[heading][rows[place]] for heading in headings if heading)
            unfinished[place] |= not all(map(source.is_gap, cells))

    outputs = np.full((len(rows), len(headings)), np.nan)
    for place, heading in enumerate(headings):
        outputs[~unfinished, place] = _numbers(source, heading, rows[~unfinished])
    infinite = np.abs(outputs) > LARGEST_OUTPUT
    # In a tool's export, infinity is how a trial that came to nothing is recorded.
    if infinite.any() and not (states or layout.count):
        place, output = np.argwhere(infinite)[0]
        raise _not_a_number(outputs.item(place, output), headings[output], rows[place])
    return Trials(rows, counts, outputs, unfinished | infinite.any(axis=1))


def _states(source: Source, heading: str | None, rows: Integers) -> list[str]:
    """Return each row's state in lower case; or none, if the column is about something else."""
    if heading is None:
        return []
    states = []
    for cell in source.columns[heading][rows].tolist():
        word = str(cell).rpartition(".")[2]  # as in TrialState.COMPLETE
        states.append("" if source.is_gap(cell) else word.strip().casefold())
    is_about_trials = set(states) & (FINISHED | NOT_BEGUN | BROKEN_OFF | UNDER_WAY)
    return states if is_about_trials else []


def _numbers(source: Source, heading: str | None, rows: Integers) -> Floats:
    """Return some rows of a column, with NaN for an empty cell, or if there is no such column."""
    if heading is None:
        return np.full(len(rows), np.nan)
    column = source.columns[heading][rows]
    if column.dtype != object and source.missing is None:
        return np.where(np.isnan(column), np.nan, column.astype(float))
    numbers = []
    for row, cell in zip(rows.tolist(), column.tolist(), strict=True):
        number = math.nan if source.is_gap(cell) else _number_or_switch(source, cell)
        if number is None:
            raise _not_a_number(cell, heading, row)
        numbers.append(number)
    return np.array(numbers, float)


def _number_or_switch(source: Source, cell: Any) -> float | None:
    number = source.number(cell)
    return SWITCHES.get(str(cell).casefold()) if number is None else number


def _not_a_number(cell: Any, heading: str | None, row: int) -> InputError:
    return InputError(
        f"it has {cell!r:.40} for {heading} in its row {row + 1}, which isn't a finite number. "
        "Correct it, or leave the cell empty."
    )
