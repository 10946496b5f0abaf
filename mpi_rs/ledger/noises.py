"""Gives the model of noise all that a run knows of each output."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Integers
from ..noise.margins import Noise
from ..noise.sample import Sample
from ..noise.shape import Shape
from .odd_ratios import wildest_variance
from .statistics import DesignStatistics
from .summaries import Percentiles

if TYPE_CHECKING:
    from ..models.outputs.definitions import Definitions


class Noises:
    """The noise of each output as it stands. It must be made anew once more has been counted."""

    def __init__(
        self,
        statistics: DesignStatistics,
        objective: Estimates,
        is_shared: bool,
        penalised: Integers,
        fresh: Sequence[list[Any]] = (),
    ) -> None:
        """`fresh` has further samples, each after its output's name. They tell about its shape too.

        The means of the `penalised` designs don't.
        """
        self._statistics = statistics
        self._objective = objective
        self._is_shared = is_shared
        self._penalised = penalised.tolist()
        self._fresh = fresh
        self._found: dict[str | None, Noise] = {}

    def of(self, output: str | None) -> Noise:
        """Return an output's noise, or the objective's for None, in the user's own sign."""
        if output not in self._found:
            self._found[output] = self._judge(output)
        return self._found[output]

    def _judge(self, output: str | None) -> Noise:
        statistics = self._statistics
        if output is None:
            shape = Shape.of(self._objective, statistics.sign)
        else:
            shape = Shape.of(statistics.outputs.get(output) or Estimates(statistics.k))
        fresh = [Sample(*moments) for name, *moments in self._fresh if name == output]
        name = output or statistics.problem.demands.objective or ""
        left_out = self._penalised
        if name == statistics.summaries.objective:
            is_wild = shape.variance > wildest_variance(statistics)
            left_out = left_out + np.flatnonzero(is_wild).tolist()
        shape = shape.judged(self._is_shared, left_out, fresh)

        table = statistics.summaries.tables.get(name)
        if isinstance(table, Percentiles):
            (source,) = statistics.summaries.wanted[name].sources
            shape.mark_percentile_of(self.of(source).shape)
            return Noise(shape, table.order)
        derivation = statistics.problem.derivation
        if derivation and name in derivation.definitions:
            has_penalties = output is None and statistics.penalties
            if derivation.definitions.is_known(name) and not has_penalties:
                shape.mark_exact()
            else:
                self._add_prices(shape, name, derivation.definitions)
        return Noise(shape)

    def _add_prices(self, shape: Shape, name: str, definitions: "Definitions") -> None:
        """Tell a definition's shape what each 0/1 output behind it would do if it turned."""
        problem = self._statistics.problem
        k = self._statistics.k
        means = {one: self.of(one).shape.mean[:k] for one in definitions.outputs_behind(name)}
        for flag in definitions.noisy_behind(name):
            own = self.of(flag).shape
            if own.is_binary:
                with_one = problem.defined_output(name, means | {flag: np.ones(k)})
                with_zero = problem.defined_output(name, means | {flag: np.zeros(k)})
                shape.add_price(with_one - with_zero, own.mean[:k])
