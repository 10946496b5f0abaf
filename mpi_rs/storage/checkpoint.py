"""Converts an unfinished selection's ledger to nested dicts of arrays and numbers, and back.

Stored files hold these keys and markers, so they stay as they are, whatever the code calls them.
Names that the user chose are stored as values, and never as keys.
"""

from collections import Counter
from dataclasses import fields
from typing import Any

import numpy as np

from .._native.buffer import ColumnBuffer
from .._native.estimates import Estimates
from ..core.arrays import Floats, Requests, make_requests
from ..core.streams import Key
from ..core.work import FailedTries, Outcome
from ..ledger.ledger import BatchUnderWay, CommittedPlan, Conclusion, Ledger
from ..procedures.context import Position
from .older_checkpoints import upgrade

#: A checkpoint, or a part of one, as a file holds it.
Saved = dict[str, Any]

# In a file, these stand for an observation that drops its design, and for a missing output.
_DROPPED = 1e300
_MISSING = 1e299


def save(ledger: Ledger) -> Saved:
    state = ledger.state
    statistics = ledger.statistics
    return {
        "estimates": statistics.objective.arrays(),
        "seeded": statistics.seeding and statistics.seeding.arrays(),
        "added": _added_designs(ledger),
        "memory": state.position.as_stored()["memory"],
        "conclusion": vars(state.conclusion),
        "plan": state.plan and _saved_plan(state.plan, statistics.k),
        "luck": state.luck and state.luck.state(),
        "stopped_sharing": state.stopped_sharing,
        "lowest_budget": state.lowest_budget,
        "counters": [state.offset, state.spent, ledger.buffers.simulated, state.position.round],
        "excesses": np.array(state.excesses),
        "swamped": state.outliers,
        "begun": state.position.begun,
        "batch": state.batch and _saved_batch(state.batch),
        "in_flight": list(state.in_flight),
        "open_retries": list(state.open_retries.items()),
        "issued": state.issued,
        "skipped": state.skipped,
        "ledger": ledger.log.state(),
        "pairs": ledger.pairs and ledger.pairs.state(),
        "stocks": {
            f"{key.stream}-{key.common:d}": _saved_column(buffer.objective)
            for key, buffer in ledger.buffers.by_key.items()
        },
        "journal": _saved_details(ledger),
    }


def first_designs(saved: Saved) -> int:
    """Return how many designs the saved run began with."""
    added = next(iter((saved.get("added") or {}).values()), ())
    return len(saved["estimates"]["count"]) - len(added)


def restore(ledger: Ledger, saved: Saved, same_policy: bool) -> None:
    """Put a saved state back.

    What was computed ahead is left out if the failure policy has changed.
    """
    statistics = ledger.statistics
    if saved.get("added"):
        columns = (
            np.array(column, object) if isinstance(column, list) else column
            for column in saved["added"].values()
        )
        ledger.add_designs(dict(zip(ledger.problem.designs(), columns, strict=True)))
    statistics.objective = Estimates.from_arrays(saved["estimates"])
    statistics.seeding = saved["seeded"] and Estimates.from_arrays(saved["seeded"])
    _restore_state(ledger, saved)
    if same_policy:
        ledger.state.open_retries = dict(saved.get("open_retries", ()))
        for name, contents in saved.get("stocks", {}).items():
            stream, common = map(int, name.split("-"))
            key = ledger.key._replace(stream=stream, common=bool(common))
            _refill(ledger.buffers.of(key).objective, contents)
    if saved.get("journal"):
        _restore_details(ledger, saved["journal"], same_policy)
    ledger.notice_drops()
    ledger.log.restore(saved["ledger"])
    if ledger.pairs and saved["pairs"]:
        ledger.pairs.restore(saved["pairs"])
    if "plan" not in saved:
        upgrade(ledger)


def _restore_state(ledger: Ledger, saved: Saved) -> None:
    state = ledger.state
    state.offset, state.spent, ledger.buffers.simulated, round = saved["counters"]
    state.position = Position(saved["begun"], round, saved["memory"])
    state.conclusion = _conclusion(saved)
    state.batch = _batch(saved["batch"]) if saved["batch"] else None
    state.plan = _plan(saved["plan"], ledger.statistics.k) if saved.get("plan") else None
    if saved.get("luck"):
        from ..procedures.adaptive.luck import Luck

        state.luck = Luck.from_state(saved["luck"])
    if saved.get("stopped_sharing"):
        ledger.stop_sharing(saved["stopped_sharing"])
    state.lowest_budget = saved.get("lowest_budget")
    state.excesses = list(map(tuple, saved.get("excesses", state.excesses)))
    state.outliers = saved.get("swamped", state.outliers)
    state.issued = saved.get("issued", state.issued)
    state.skipped = saved.get("skipped", state.skipped)
    state.in_flight = dict.fromkeys(map(tuple, saved["in_flight"]))


def _conclusion(saved: Saved) -> Conclusion:
    if "conclusion" in saved:
        return Conclusion(**saved["conclusion"])
    # Up to release 1.2, it took the place of the procedure's memory once that had ended.
    memory = saved["memory"]
    names = [field.name for field in fields(Conclusion)]
    if "ranking" not in memory:
        names = ["scenarios", "k"]  # of a run that only tries scenarios
    return Conclusion(**{name: memory[name] for name in names if name in memory})


def _added_designs(ledger: Ledger) -> Saved:
    statistics = ledger.statistics
    if statistics.k == statistics.first_k:
        return {}
    added = [column[statistics.first_k :] for column in ledger.problem.designs().values()]
    return {
        str(i): column.tolist() if column.dtype == object else column
        for i, column in enumerate(added)
    }


def _saved_details(ledger: Ledger) -> Saved:
    """Return the named outputs and the failures: those counted, and those still in buffers."""
    statistics = ledger.statistics
    buffers = ledger.buffers.by_key.items()
    held = [
        (key, name, column) for key, buffer in buffers for name, column in buffer.outputs.items()
    ]
    return {
        "names": list(statistics.outputs),
        "outputs": {
            str(i): output.arrays() for i, output in enumerate(statistics.outputs.values())
        },
        "held_names": [[list(key), name] for key, name, _ in held],
        "held": {str(i): _saved_column(column) for i, (_, _, column) in enumerate(held)},
        "waiting": [
            [list(key), list(failure)]
            for key, buffer in buffers
            for by_number in buffer.failures.values()
            for failure in by_number.values()
        ],
        "failures": statistics.failures.state(),
        "gone": sorted(statistics.dropped_out),
        "penalties": np.array([*statistics.penalties.items()], np.int64).reshape(-1, 2),
    }


def _restore_details(ledger: Ledger, saved: Saved, same_policy: bool) -> None:
    statistics = ledger.statistics
    outputs = map(Estimates.from_arrays, saved["outputs"].values())
    statistics.outputs = dict(zip(saved["names"], outputs, strict=True))
    statistics.failures.restore(saved["failures"])
    statistics.dropped_out = set(saved["gone"])
    statistics.penalties = Counter(dict(saved.get("penalties", np.empty(0)).tolist()))
    for (key, name), contents in zip(saved["held_names"], saved["held"].values(), strict=True):
        if name:  # release 1.0 held a copy of the objective under the empty name
            columns = ledger.buffers.of(Key(*key)).outputs
            _refill(columns.setdefault(name, ColumnBuffer()), contents)
    if same_policy:
        for key, (design, number, messages, outcome) in saved["waiting"]:
            failure = FailedTries(design, number, messages, Outcome(outcome))
            ledger.buffers.of(Key(*key)).put_failures([failure])


def _saved_plan(plan: CommittedPlan, k: int) -> Saved:
    """Return a plan's fields, made compact. A million designs would otherwise slow each save."""
    everyone = np.array_equal(plan.designs, np.arange(k))
    counts = plan.counts.astype(np.min_scalar_type(plan.counts.max(initial=0)))
    return vars(plan) | {"designs": None if everyone else plan.designs, "counts": counts}


def _plan(saved: Saved, k: int) -> CommittedPlan:
    designs = np.arange(k) if saved["designs"] is None else saved["designs"]
    return CommittedPlan(designs, saved["counts"].astype(np.int64), saved["seeding"], saved["done"])


def _saved_batch(batch: BatchUnderWay) -> Saved:
    statistics = batch.statistics and batch.statistics.arrays()
    return vars(batch) | {"checksum": batch.known_checksum(), "statistics": statistics}


def _batch(saved: Saved) -> BatchUnderWay:
    batch = BatchUnderWay(saved["checksum"], saved["units"], saved["observations"])
    if saved.get("statistics"):
        batch.statistics = Estimates.from_arrays(saved["statistics"])
    batch.designs = saved.get("designs")
    batch.values = saved.get("values")
    batch.dropped = saved.get("dropped")
    if batch.values is not None and (np.abs(batch.values) == _DROPPED).any():
        batch.dropped = np.abs(batch.values) == _DROPPED
    return batch


def _requests(contents: Floats) -> Requests:
    return make_requests(contents[:, 0].astype(np.int64), contents[:, 1], 1)


def _saved_column(column: ColumnBuffer) -> Floats:
    """Return a row of design, number, value and seconds for each result that has arrived."""
    contents = column.contents()
    values, dropped = column.read(_requests(contents))
    contents[np.isnan(values), 2] = _MISSING if dropped is None else _DROPPED
    return contents


def _refill(column: ColumnBuffer, contents: Floats) -> None:
    values = contents[:, 2]
    dropped = np.abs(values) == _DROPPED
    values = np.where(dropped | (values == _MISSING), np.nan, values)
    column.put(_requests(contents), values, dropped, contents[:, 3].sum())
