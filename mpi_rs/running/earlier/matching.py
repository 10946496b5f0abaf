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

_OF_THE_OBJECTIVE = ("penalties", "true_mean", "skewness")


def match(run: Run, problem: UserProblem) -> Integers | None:
    """Return the problem's row for each of the run's designs, or -1 for one that it doesn't have.

    The problem is given the streams that those designs had, so that no observation is repeated.
    Return None if its columns are others, or if a table has lost a row.
    """
    if run.designs.keys() != problem.designs().keys():
        return None
    streams = run.alternatives.get("stream", np.arange(run.k))
    if drawer := problem.drawer:
        inside = np.flatnonzero(drawer.contains(run.designs))
        columns = drawer.space.columns(drawer.space.points(take_rows(run.designs, inside)))
        distinct = np.sort(np.unique(stream_ids(columns), return_index=True)[1])
        rows = np.full(run.k, -1)
        rows[inside[distinct]] = np.arange(len(distinct))
        if len(distinct):
            problem.start_with(take_rows(columns, distinct), streams[rows >= 0])
        return rows
    rows = _rows_by_value(run.designs, problem.designs())
    if ((rows < 0) & (streams < FIRST_HASHED_ID)).any():
        return None
    ids = np.arange(problem.k) if problem.stream_ids is None else problem.stream_ids.copy()
    taken = np.isin(ids, streams)
    ids[taken] = stream_ids(take_rows(problem.designs(), taken))
    ids[rows[rows >= 0]] = streams[rows >= 0]
    problem.stream_ids = None if np.array_equal(ids, np.arange(problem.k)) else ids
    return rows


def keep_first_designs(run: Run, count: int, problem: UserProblem) -> None:
    """Have a resumed run of a space begin with the designs that it began with.

    Another release, or other libraries, may draw others. `count` is their number.
    """
    drawer = problem.drawer
    count = min(count, problem.k) if run.procedure == "guided" else count
    if run.space != plain(drawer.space.description()) or count < 1:
        return  # which is refused later
    inside = drawer.contains(run.designs)
    outside = np.count_nonzero(~inside) - bool(run.settings["identity"].get("baseline"))
    if outside > 0 or not inside[:count].all():
        raise InputError(
            f"{run.output} holds designs that break its constraints, which the release that began "
            "it misread. Go on with --continue-from, which keeps the other designs' observations."
        )
    columns = drawer.space.columns(drawer.space.points(take_rows(run.designs, slice(count))))
    problem.start_with(columns, stream_ids(columns))


def add_remaining_first_designs(run: Run, count: int, problem: Problem) -> None:
    """Add the rest of the `count` designs that a run of a space began with."""
    if count > problem.k and run.space == plain(problem.drawer.space.description()):
        space = problem.drawer.space
        columns = space.columns(space.points(take_rows(run.designs, slice(problem.k, count))))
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
    keys, rows = np.unique(there, return_index=True)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, rows[places], -1)


def _rows_by_value(these: Columns, those: Columns) -> Integers:
    """Return the row of `those` that equals each of `these`. Repeated rows pair up in order."""

    def numbered(hashes: Integers) -> Integers:
        order = np.argsort(hashes, kind="stable")
        repeats = np.empty_like(order)
        repeats[order] = np.arange(len(order)) - np.searchsorted(hashes[order], hashes[order])
        return hashes ^ repeats

    wanted, offered = map(numbered, _keys(these, those))
    _, here, there = np.intersect1d(wanted, offered, return_indices=True)
    rows = np.full(len(next(iter(these.values()))), -1)
    rows[here] = there
    return rows


def renumbered(table: Columns, rows: Integers) -> Columns:
    """Return a table that has a column `design`, in the new rows and without lost designs."""
    if "design" not in table:
        return table
    return take_rows(table | {"design": rows[table["design"]]}, rows[table["design"]] >= 0)


def moved(run: Run, rows: Integers, k: int) -> Run:
    """Return the run with its statistics in the rows of a table of k designs."""

    def spread(column: Any) -> Any:
        whole = np.full(k, np.nan if column.dtype.kind == "f" else 0, column.dtype)
        whole[rows[rows >= 0]] = column[rows >= 0]
        return whole

    def in_new_rows(table: Columns) -> Columns:
        return {name: spread(column) for name, column in table.items()}

    messages = [one | {"design": int(rows[one["design"]])} for one in run.failure_messages]
    return replace(
        run,
        k=k,
        alternatives=in_new_rows(run.alternatives),
        seeding=in_new_rows(run.seeding),
        outputs={name: in_new_rows(table) for name, table in run.outputs.items()},
        pairs=renumbered(run.pairs, rows),
        failure_log=renumbered(run.failure_log, rows),
        failure_messages=[one for one in messages if one["design"] >= 0],
    )


def with_objective(run: Run, name: str) -> Run:
    """Return the run as if another of its outputs had been the objective."""
    table, output = run.alternatives, run.outputs[name]
    # An observation that has the old objective alone, as in seeding, is passed over.
    passed = (
        table["count"] + run.seeding.get("count", 0) - output["count"] + table.get("skipped", 0)
    )
    table = {key: one for key, one in table.items() if key not in _OF_THE_OBJECTIVE}
    table |= output | ({"skipped": passed} if passed.any() else {})
    return replace(run, alternatives=table, seeding={}, pairs={})
