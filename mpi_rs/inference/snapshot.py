"""A run's sampling as it stands, in the form that a result is built from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Floats, Integers
from ..core.work import Observations
from ..ledger.ledger import Ledger, State
from ..ledger.noises import Noises
from ..ledger.pairs import PairedRecord
from ..ledger.phase_log import PhaseLog
from ..ledger.statistics import DesignStatistics
from ..ledger.summaries import Percentiles, linearised
from ..noise.margins import Noise
from ..noise.sample import Sample
from ..noise.shape import Shape
from ..options.outputs import Summary
from ..results.run import Lead
from .claims import Mean, difference, paired_difference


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
    _noises: Noises | None = None
    _further: Sequence[list[Any]] = ()

    def _estimates_of(self, output: str) -> Estimates:
        estimates = self.statistics.outputs.get(output)
        return Estimates(self.statistics.k) if estimates is None else estimates

    def _summary(self, output: str | None) -> Summary | None:
        summaries = self.statistics.summaries
        return summaries.wanted.get(output or summaries.objective or "")

    def _noise(self, output: str | None) -> Noise:
        if self._noises is None:
            fresh = *self.state.conclusion.fresh_samples, *self._further
            self._noises = Noises(
                self.statistics, self.estimates, bool(self.pairs), self.state.outliers, fresh
            )
        return self._noises.of(output)

    def shape(self, output: str | None = None) -> Shape:
        """Return an output's statistics, or the objective's, in the user's own sign."""
        return self._noise(output).shape

    def mean(self, design: int, output: str | None = None) -> Mean:
        """Return a design's mean of an output or of the objective, or what takes its place."""
        shape, order = self._noise(output)
        ranks = None if order is None else (order, design)
        return Mean(shape.sample(design), shape, ranks, design)

    def _names(self, fresh: Observations) -> list[str]:
        return [*self.statistics.summaries.wanted, *fresh.outputs]

    def _samples(self, parts: list[Observations]) -> list[list[Any]]:
        named = ((name, part) for part in parts for name in (None, *self._names(part)))
        return [[name, *Sample.of(self.values(part, name))] for name, part in named]

    def including(self, parts: list[Observations]) -> "Snapshot":
        """Return a snapshot in which these observations tell about the shapes too."""
        return replace(self, _further=self._samples(parts), _noises=None)

    def note_fresh(self, designs: Integers, parts: list[Observations]) -> None:
        """Record some designs' fresh means, and what their observations show of the shapes."""
        conclusion = self.state.conclusion
        self._noises = None
        conclusion.fresh_samples = [*conclusion.fresh_samples, *self._samples(parts)]
        means = [
            (design, name, self.fresh_mean(part, name))
            for design, part in zip(designs.tolist(), parts, strict=True)
            for name in (None, *self._names(part))
        ]
        conclusion.fresh_means = [
            *conclusion.fresh_means,
            *([design, name, *mean.sample[:2], mean.interval()] for design, name, mean in means),
        ]

    def values(self, fresh: Observations, output: str | None) -> Floats:
        """Return an output's fresh observations, or the objective's, in the user's own sign.

        A ratio gets values whose mean is the ratio, and which vary as its estimate does.
        """
        if summary := self._summary(output):
            columns = self.statistics.summaries.columns(summary.name, fresh, self.sign)
            return columns[0] if summary.share else linearised(*columns)
        if output is None:
            return self.sign * fresh.values + 0.0
        return fresh.outputs.get(output, fresh.values * np.nan)

    def fresh_mean(self, fresh: Observations, output: str | None) -> Mean:
        values = self.values(fresh, output)
        summary = self._summary(output)
        if not (summary and summary.share):
            return Mean(Sample.of(values), self.shape(output))
        values = values[~np.isnan(values)]
        table = Percentiles(summary.share, 1)
        table.add(np.zeros(len(values), np.int64), values)
        count, value, variance, skewness = table.moments(np.array([0]))
        sample = Sample(count.item(), value.item(), variance.item(), skewness.item())
        return Mean(sample, self.shape(output), (table.order, 0))

    def fresh_outputs(self, fresh: Observations) -> dict[str, dict[str, Any]]:
        """Return each output's mean and interval, and its `gaps` if it has any."""
        means = {name: self.fresh_mean(fresh, name) for name in self._names(fresh)}
        outputs = {name: mean.as_dict() for name, mean in means.items() if mean.sample.count}
        counts = {name: means[name].sample.count for name in outputs if name in fresh.outputs}
        answers = max(counts.values(), default=0)  # a penalty has no outputs, and is no gap
        for name, count in counts.items():
            if count < answers:
                outputs[name]["gaps"] = answers - count
        return outputs

    def fresh_gain(
        self,
        new: Observations,
        old: Observations,
        output: str | None,
        paired: bool,
        sign: float = 0,
    ) -> Lead:
        """Return how much better one design is than another, by default in the objective's sign."""
        ours = self.fresh_mean(new, output)
        theirs = self.fresh_mean(old, output)
        if not paired or ours.ranks:  # percentiles don't subtract day by day
            return difference(ours, theirs, sign or self.sign)
        values = self.values(new, output), self.values(old, output)
        return paired_difference(*values, ours.shape, sign or self.sign)

    def joined(self, design: int, output: str, values: Floats) -> Sample:
        """Return the statistics of a design's observations of an output, with some more."""
        arrays = self._estimates_of(output).arrays()
        row = Estimates.from_arrays({name: array[[design]] for name, array in arrays.items()})
        row.add_to(0, values[~np.isnan(values)])
        return Shape.of(row).sample(0)

    def seeding_so_far(self) -> Estimates | None:
        """Return the finished part of a seeding phase that is under way."""
        batch = self.state.batch
        if batch and batch.designs is None and batch.observations:
            return batch.statistics
        return None


def snapshot_of(ledger: Ledger) -> Snapshot:
    ledger.log.update()
    return Snapshot(
        ledger.statistics,
        ledger.estimates_so_far(),
        ledger.state,
        ledger.pairs,
        ledger.log,
        ledger.buffers.simulated,
        ledger.key.seed,
        ledger.sign,
    )
