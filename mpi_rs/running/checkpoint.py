"""Converts an unfinished selection to nested dicts of arrays and numbers, and back.

Stored files hold these keys and markers, so they stay as they are, whatever the code calls them.
Names that the user chose are stored as values, and never as keys.
"""

from collections import Counter
from typing import Any

import numpy as np

from .._native.buffer import ColumnBuffer
from .._native.estimates import Estimates
from ..checks.audit import Audit
from ..core.arrays import Floats, Requests, make_requests
from ..core.observations import FailedTries, Outcome
from ..core.streams import Key
from ..ledger.common_noise import CommonNoise
from ..ledger.state import CommittedPlan
from ..procedures.context import Position
from ..selection.batches import as_saved
from ..selection.core import SelectionRun
from .earlier.older_checkpoints import upgrade

# In a file, these stand for an observation that drops its design, and for a missing output.
_DROPPED, _MISSING = 1e300, 1e299


def save(run: SelectionRun, audit: Audit | None) -> dict[str, Any]:
    state, statistics, scheduler = run.state, run.statistics, run.scheduler
    buffers = scheduler.buffers.items()
    held = [
        (key, name, column) for key, buffer in buffers for name, column in buffer.outputs.items()
    ]
    added = (
        [column[statistics.first_k :] for column in statistics.problem.designs().values()]
        if statistics.k > statistics.first_k
        else []
    )
    return {
        "estimates": statistics.objective.arrays(),
        "seeded": statistics.seeding and statistics.seeding.arrays(),
        "added": {
            str(i): column.tolist() if column.dtype == object else column
            for i, column in enumerate(added)
        },
        "memory": state.position.as_stored()["memory"],
        "plan": state.plan and _compact(state.plan, statistics.k),
        "noises": {str(i): vars(noise) for i, noise in enumerate(state.noises)},
        "lowest_budget": state.lowest_budget,
        "counters": [state.offset, state.spent, scheduler.simulated, state.position.round],
        "excesses": np.array(state.excesses),
        "swamped": state.outliers,
        "begun": state.position.begun,
        "batch": state.batch and as_saved(state.batch),
        "in_flight": list(state.in_flight),
        "issued": state.issued,
        "skipped": state.skipped,
        "ledger": run.log.state(),
        "pairs": run.pairs and run.pairs.state(),
        "witnesses": audit and audit.sample.state(),
        "stocks": {
            f"{key.stream}-{key.common:d}": _stored(buffer.objective) for key, buffer in buffers
        },
        "journal": {
            "names": list(statistics.outputs),
            "outputs": {
                str(i): output.arrays() for i, output in enumerate(statistics.outputs.values())
            },
            "held_names": [[list(key), name] for key, name, _ in held],
            "held": {str(i): _stored(column) for i, (_, _, column) in enumerate(held)},
            "waiting": [
                [list(key), list(failure)]
                for key, buffer in buffers
                for by_number in buffer.failures.values()
                for failure in by_number.values()
            ],
            "failures": statistics.failures.state(),
            "gone": sorted(statistics.dropped_out),
            "penalties": np.array([*statistics.penalties.items()], np.int64).reshape(-1, 2),
        },
    }


def first_designs(saved: dict[str, Any]) -> int:
    """Return how many designs the saved run began with."""
    added = next(iter((saved.get("added") or {}).values()), ())
    return len(saved["estimates"]["count"]) - len(added)


def restore(
    run: SelectionRun, audit: Audit | None, saved: dict[str, Any], same_policy: bool
) -> None:
    """Put a saved state back.

    What was computed ahead is left out if the failure policy has changed.
    """
    state, statistics, scheduler = run.state, run.statistics, run.scheduler
    if added := saved.get("added"):
        columns = (
            np.array(column, object) if isinstance(column, list) else column
            for column in added.values()
        )
        run.ledger.add_designs(dict(zip(statistics.problem.designs(), columns, strict=True)))
    statistics.objective = Estimates.from_arrays(saved["estimates"])
    statistics.seeding = saved["seeded"] and Estimates.from_arrays(saved["seeded"])
    state.offset, state.spent, scheduler.simulated, round = saved["counters"]
    state.position, state.batch = Position(saved["begun"], round, saved["memory"]), saved["batch"]
    state.plan = _plan(saved["plan"], statistics.k) if saved.get("plan") else None
    state.noises = [CommonNoise(**fields) for fields in saved.get("noises", {}).values()]
    state.lowest_budget = saved.get("lowest_budget")
    state.excesses = list(map(tuple, saved.get("excesses", state.excesses)))
    state.outliers = saved.get("swamped", state.outliers)
    state.issued = saved.get("issued", state.issued)
    state.skipped = saved.get("skipped", state.skipped)
    state.in_flight = dict.fromkeys(map(tuple, saved["in_flight"]))
    if state.batch and (marked := np.abs(state.batch.get("values", 0)) == _DROPPED).any():
        state.batch["dropped"] = marked
    for name, contents in saved.get("stocks", {}).items() if same_policy else ():
        stream, common = map(int, name.split("-"))
        key = run.ledger.key._replace(stream=stream, common=bool(common))
        _refill(scheduler.buffer(key).objective, contents)
    if details := saved.get("journal"):
        _restore_details(run, details, same_policy)
    run.ledger.notice_drops()
    run.log.restore(saved["ledger"])
    if run.pairs and saved["pairs"]:
        run.pairs.restore(saved["pairs"])
    if audit and saved.get("witnesses") is not None:
        audit.sample.restore(saved["witnesses"])
    if "plan" not in saved:
        upgrade(run.ledger)


def _restore_details(run: SelectionRun, saved: dict[str, Any], same_policy: bool) -> None:
    statistics, buffer = run.statistics, run.scheduler.buffer
    outputs = map(Estimates.from_arrays, saved["outputs"].values())
    statistics.outputs = dict(zip(saved["names"], outputs, strict=True))
    statistics.failures.restore(saved["failures"])
    statistics.dropped_out = set(saved["gone"])
    statistics.penalties = Counter(dict(saved.get("penalties", np.empty(0)).tolist()))
    for (key, name), contents in zip(saved["held_names"], saved["held"].values(), strict=True):
        if name:  # release 1.0 held a copy of the objective under the empty name
            _refill(buffer(Key(*key)).outputs.setdefault(name, ColumnBuffer()), contents)
    for key, (*which, outcome) in saved["waiting"] if same_policy else ():
        buffer(Key(*key)).put_failures([FailedTries._make([*which, Outcome(outcome)])])


def _compact(plan: CommittedPlan, k: int) -> dict[str, Any]:
    """Return a plan's fields. A million designs would otherwise slow each save."""
    everyone = np.array_equal(plan.designs, np.arange(k))
    counts = plan.counts.astype(np.min_scalar_type(plan.counts.max(initial=0)))
    return vars(plan) | {"designs": None if everyone else plan.designs, "counts": counts}


def _plan(saved: dict[str, Any], k: int) -> CommittedPlan:
    designs = np.arange(k) if saved["designs"] is None else saved["designs"]
    return CommittedPlan(designs, saved["counts"].astype(np.int64), saved["seeding"], saved["done"])


def _requests(contents: Floats) -> Requests:
    return make_requests(contents[:, 0].astype(np.int64), contents[:, 1], 1)


def _stored(column: ColumnBuffer) -> Floats:
    contents = column.contents()
    values, dropped = column.read(_requests(contents))
    contents[np.isnan(values), 2] = _MISSING if dropped is None else _DROPPED
    return contents


def _refill(column: ColumnBuffer, contents: Floats) -> None:
    values, seconds = contents[:, 2], contents[:, 3].sum()
    dropped = np.abs(values) == _DROPPED
    column.put(
        _requests(contents),
        np.where(dropped | (values == _MISSING), np.nan, values),
        dropped,
        seconds,
    )
