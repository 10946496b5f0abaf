"""A run's sampling as it stands, in the form that a result is built from."""

from dataclasses import dataclass, field

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Floats, Integers
from ...core.observations import Observations
from ...sampling.design_statistics import DesignStatistics
from ...sampling.pairs import PairedRecord
from ...sampling.phase_log import PhaseLog
from ...sampling.selection_run import SelectionRun
from ...sampling.state import State
from .claims import Mean
from .shape import Sample, Shape


@dataclass
class Snapshot:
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
    _shapes: dict[str | None, Shape] = field(default_factory=dict)

    def _estimates_of(self, output: str) -> Estimates:
        estimates = self.statistics.outputs.get(output)
        return Estimates(self.statistics.k) if estimates is None else estimates

    def shape(self, output: str | None = None) -> Shape:
        """Return an output's statistics, or the objective's, in the user's own sign.

        Fresh observations tell about its shape too. Means that hold a penalty don't.
        """
        if output not in self._shapes:
            estimates = self.estimates if output is None else self._estimates_of(output)
            shape = Shape.of(estimates, self.sign if output is None else 1)
            stored = self.state.conclusion.fresh_samples
            fresh = [Sample(*moments) for name, *moments in stored if name == output]
            self._shapes[output] = shape.judged(
                bool(self.pairs), self.state.outliers.tolist(), fresh
            )
        return self._shapes[output]

    def note_fresh(self, designs: Integers, parts: list[Observations]) -> None:
        """Record some designs' fresh means, and what their observations show of the shapes."""
        conclusion, self._shapes = self.state.conclusion, {}
        fresh = [
            (design, part, name)
            for design, part in zip(designs.tolist(), parts, strict=True)
            for name in (None, *part.outputs)
        ]
        samples = [[name, *Sample.of(self.values(part, name))] for _, part, name in fresh]
        conclusion.fresh_samples = [*conclusion.fresh_samples, *samples]
        means = ((design, name, self.fresh_mean(part, name)) for design, part, name in fresh)
        conclusion.fresh_means = [
            *conclusion.fresh_means,
            *([design, name, *mean.sample[:2], mean.interval()] for design, name, mean in means),
        ]

    def values(self, fresh: Observations, output: str | None) -> Floats:
        """Return an output's fresh observations, or the objective's, in the user's own sign."""
        if output is None:
            return self.sign * fresh.values + 0.0
        return fresh.outputs.get(output, fresh.values * np.nan)

    def fresh_mean(self, fresh: Observations, output: str | None) -> Mean:
        return Mean(Sample.of(self.values(fresh, output)), self.shape(output))

    def mean(self, design: int, output: str | None = None) -> Mean:
        return Mean((shape := self.shape(output)).sample(design), shape)

    def joined(self, design: int, output: str, values: Floats) -> Sample:
        """Return the statistics of a design's observations of an output, with some more."""
        arrays = self._estimates_of(output).arrays()
        row = Estimates.from_arrays({name: array[[design]] for name, array in arrays.items()})
        row.add_to(0, values[~np.isnan(values)])
        return Shape.of(row).sample(0)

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
