"""Lets an unfinished run of release 1.1 or earlier go on.

Such a file has no plan. The published procedures and `adaptive` make the same plan again, and go on
exactly. `guided`, fronts and asynchronous runs may now plan otherwise. They keep every observation
and what their searches have learnt, and start their last phase again if its state has changed.
"""

import numpy as np

from .._native.estimates import Estimates
from ..ledger.ledger import Ledger
from ..procedures.goals.front import Front


def upgrade(ledger: Ledger) -> None:
    state = ledger.state
    position = state.position
    memory = position.stored
    front = isinstance(ledger.procedure.goal, Front)
    asynchronous = bool(len(state.issued))
    searched = ledger.procedure.traits.searches or memory.get("procedure") == "guided"
    has_ended = state.conclusion.ranking is not None
    if has_ended or not position.begun or not (searched or front or asynchronous):
        return
    batch = state.batch
    if batch and batch.observations:
        assert batch.statistics and batch.designs is not None
        counted = np.flatnonzero(batch.statistics.count)
        sums = {name: column[counted] for name, column in batch.statistics.arrays().items()}
        ledger.add(batch.designs[counted], Estimates.from_arrays(sums))
    state.batch = None
    if searched and front:
        position.begun = ["widening" if name == "exploration" else name for name in position.begun]
    if position.begun[-1] == "halving" and (front or asynchronous) and "survivors" in memory:
        # These were rows of the table, and not places among the entrants.
        memory["entrants"] = memory["leaders"] = np.sort(memory.pop("survivors"))
        memory.pop("sizes", None)
        position.round = 0
    if position.begun[-1] in ("field", "race"):
        position.round = 0
