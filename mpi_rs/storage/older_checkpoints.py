"""Lets an unfinished run of an earlier release go on.

A file of release 1.1 or earlier has no plan. The published procedures make the same plan again, and
go on exactly. Our own may now plan otherwise. They keep every observation and what their searches
have learnt, and start their last phase again if its state has changed.
"""

from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..ledger.ledger import Ledger
from ..procedures.goals.front import Front


def upgrade_settings(settings: dict[str, Any]) -> None:
    """Give today's name to the procedure of a timed run that release 1.2 chose by its pace."""
    if settings["procedure"] == "adaptive or guided":
        settings["procedure"] = settings["identity"]["procedure"] = "auto"


def upgrade(ledger: Ledger) -> None:
    state = ledger.state
    position = state.position
    memory = position.stored
    front = isinstance(ledger.procedure.goal, Front)
    searched = ledger.procedure.traits.searches or memory.get("procedure") == "guided"
    has_ended = state.conclusion.ranking is not None
    if has_ended or not position.begun or not (ledger.procedure.accepts.any_counts or front):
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
    if position.begun[-1] in ("exploration", "field", "race"):
        position.round = 0
