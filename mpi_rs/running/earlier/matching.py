"""Fits an earlier run's statistics to a table or space that has grown, or to another objective."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Columns, Integers, take_rows
from ...core.plain import plain
from ...core.streams import FIRST_HASHED_ID, stream_ids
from ...designs.spaces.axes import LARGEST_EXACT, text_of
from ...errors import InputError
from ...models.problem import Problem
from ...models.user_problem import UserProblem
from ...results.run import Run

# Columns of a run's `alternatives` that mean nothing under another objective.
_OF_THE_OBJECTIVE = ("penalties", "true_mean", "skewness")


def match(run: Run, problem: UserProblem) -> Integers | None:
    """Return the problem's row for each of the run's designs, or -1 for one that it doesn't have.

    The problem is given the streams that those designs had, so that no observation is repeated.
    Return None if its columns are others, or if a table has lost a row.
    """
    if run.designs.keys() != problem.designs().keys():
        return None
    streams = run.alternatives.get("stream", np.arange(run.k))
    if problem.drawer:
        return _match_space(run, streams, problem)
    return _match_table(run, streams, problem)


def _match_space(run: Run, streams: Integers, problem: UserProblem) -> Integers:
    """Have the problem start with those of the run's designs that are in its space, once each."""
    inside = np.flatnonzero(problem.drawer.contains(run.designs))
    columns = _designs_in_space(run, inside, problem)
    _, firsts = np.unique(stream_ids(columns), return_index=True)
    distinct = np.sort(firsts)
    rows = np.full(run.k, -1)
    rows[inside[distinct]] = np.arange(len(distinct))
    if len(distinct):
        problem.start_with(take_rows(columns, distinct), streams[rows >= 0])
    return rows


def _match_table(run: Run, streams: Integers, problem: UserProblem) -> Integers | None:
    rows = _rows_by_value(run.designs, problem.designs())
    found = rows >= 0
    # A design that was added to the table, as a baseline is, has a hashed id and may be missing.
    was_in_table = streams < FIRST_HASHED_ID
    if (was_in_table & ~found).any():
        return None
    row_numbers = np.arange(problem.k)
    ids = (row_numbers if problem.stream_ids is None else problem.stream_ids).copy()
    # A new design must not get a stream that an old one has used.
    taken = np.isin(ids, streams)
    ids[taken] = stream_ids(take_rows(problem.designs(), taken))
    ids[rows[found]] = streams[found]
    problem.stream_ids = None if np.array_equal(ids, row_numbers) else ids
    return rows


def _designs_in_space(run: Run, rows: Integers | slice, problem: Problem) -> Columns:
    """Return some of the run's designs, with the values and types that the space gives them."""
    space = problem.drawer.space
    return space.columns(space.points(take_rows(run.designs, rows)))


def _has_same_space(run: Run, problem: Problem) -> bool:
    return run.space == plain(problem.drawer.space.description())


def keep_first_designs(run: Run, count: int, problem: UserProblem) -> None:
    """Have a resumed run of a space begin with the designs that it began with.

    Another release, or other libraries, may draw others. `count` is their number.
    """
    if run.procedure == "guided":
        count = min(count, problem.k)
    if not _has_same_space(run, problem) or count < 1:
        return  # which is refused later
    inside = problem.drawer.contains(run.designs)
    allowed_outside = 1 if run.settings["identity"].get("baseline") else 0
    if np.count_nonzero(~inside) > allowed_outside or not inside[:count].all():
        raise InputError(
            f"{run.output} holds designs that break its constraints, which the release that began "
            "it misread. Go on with --continue-from, which keeps the other designs' observations."
        )
    columns = _designs_in_space(run, slice(count), problem)
    problem.start_with(columns, stream_ids(columns))


def add_remaining_first_designs(run: Run, count: int, problem: Problem) -> None:
    """Add the rest of the `count` designs that a run of a space began with."""
    if count > problem.k and _has_same_space(run, problem):
        columns = _designs_in_space(run, slice(problem.k, count), problem)
        problem.add_designs(columns, stream_ids(columns))


def _keys(these: Columns, those: Columns) -> list[Integers]:
    """Return a hash of each row of both tables, which is the same for the same values."""
    tables = [dict(these), dict(those)]
    for name in these:
        columns = [table[name] for table in tables]
        if all(map(_fits_floats, columns)):
            continue
        # A column that is all text may have lost its types, in a CSV file or an earlier release's.
        has_types = not any(map(_is_all_text, columns))
        spell = _text_and_type if has_types else text_of
        for table in tables:
            table[name] = np.array([spell(cell) for cell in table[name].tolist()], object)
    return [stream_ids(table) for table in tables]


def _fits_floats(column: Any) -> bool:
    """Say whether a column's values stay apart as floats, which is how numbers are hashed."""
    if column.dtype.kind in "iu":
        return bool(((column >= -LARGEST_EXACT) & (column <= LARGEST_EXACT)).all())
    return column.dtype != object


def _is_all_text(column: Any) -> bool:
    return all(isinstance(cell, str) for cell in column.tolist())


def _text_and_type(cell: Any) -> str:
    return f"text {cell}" if isinstance(cell, str) else f"value {text_of(cell)}"


def rows_like(these: Columns, those: Columns) -> Integers:
    """Return the first row of `those` that equals each of `these`, or -1."""
    wanted, there = _keys(these, those)
    keys, first_rows = np.unique(there, return_index=True)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, first_rows[places], -1)


def _rows_by_value(these: Columns, those: Columns) -> Integers:
    """Return the row of `those` that equals each of `these`. Repeated rows pair up in order."""
    wanted, offered = _keys(these, those)
    _, here, there = np.intersect1d(_told_apart(wanted), _told_apart(offered), return_indices=True)
    rows = np.full(len(wanted), -1)
    rows[here] = there
    return rows


def _told_apart(hashes: Integers) -> Integers:
    """Mix into each hash the number of equal ones before it."""
    order = np.argsort(hashes, kind="stable")
    ordered = hashes[order]
    first_equal = np.searchsorted(ordered, ordered)
    equal_before = np.empty_like(order)
    equal_before[order] = np.arange(len(order)) - first_equal
    return hashes ^ equal_before


def renumbered(table: Columns, rows: Integers) -> Columns:
    """Return a table that has a column `design`, in the new rows and without lost designs."""
    if "design" not in table:
        return table
    new_rows = rows[table["design"]]
    return take_rows(table | {"design": new_rows}, new_rows >= 0)


def moved(run: Run, rows: Integers, k: int) -> Run:
    """Return the run with its statistics in the rows of a table of k designs."""
    kept = rows >= 0

    def spread(column: Any) -> Any:
        blank = np.nan if column.dtype.kind == "f" else 0
        whole = np.full(k, blank, column.dtype)
        whole[rows[kept]] = column[kept]
        return whole

    def in_new_rows(table: Columns) -> Columns:
        return {name: spread(column) for name, column in table.items()}

    messages = [
        group | {"design": int(rows[group["design"]])}
        for group in run.failure_messages
        if kept[group["design"]]
    ]
    return replace(
        run,
        k=k,
        alternatives=in_new_rows(run.alternatives),
        seeding=in_new_rows(run.seeding),
        outputs={name: in_new_rows(table) for name, table in run.outputs.items()},
        pairs=renumbered(run.pairs, rows),
        failure_log=renumbered(run.failure_log, rows),
        failure_messages=messages,
    )


def with_objective(run: Run, name: str) -> Run:
    """Return the run as if another of its outputs had been the objective."""
    old = run.alternatives
    output = run.outputs[name]
    numbers_used = old["count"] + run.seeding.get("count", 0) + old.get("skipped", 0)
    # An observation that has the old objective alone, as in seeding, is passed over.
    skipped = numbers_used - output["count"]
    table = {key: column for key, column in old.items() if key not in _OF_THE_OBJECTIVE}
    table |= output
    if skipped.any():
        table["skipped"] = skipped
    return replace(run, alternatives=table, seeding={}, pairs={})
