"""A run's sampling as it stands, in the form that a result is built from."""

from typing import NamedTuple

from ..._native.estimates import Estimates
from ...sampling.design_statistics import DesignStatistics
from ...sampling.pairs import PairedRecord
from ...sampling.phase_log import PhaseLog
from ...sampling.selection_run import SelectionRun
from ...sampling.state import State


class Snapshot(NamedTuple):
    """All that a result is built from. The objective has the sign that makes larger better."""

    statistics: DesignStatistics
    #: The objective's estimates, with the finished part of the batch under way.
    estimates: Estimates
    state: State
    pairs: PairedRecord | None
    log: PhaseLog
    simulated: int
    seed: int
    sign: float

    def seeding_so_far(self) -> Estimates | None:
        """Return the finished part of a seeding phase that is under way."""
        batch = self.state.batch or {}
        only_ranks = "statistics" in batch and batch["designs"] is None and batch["observations"]
        return Estimates.from_arrays(batch["statistics"]) if only_ranks else None


def snapshot_of(run: SelectionRun) -> Snapshot:
    run.log.update()
    estimates, scheduler = run.policy.batches.estimates_so_far(), run.scheduler
    parts = run.statistics, estimates, run.state, run.pairs, run.log
    return Snapshot(*parts, scheduler.simulated, run.ledger.key.seed, scheduler.sign)
