"""A built-in problem in a run with --define, a percentile or a ratio."""

from functools import cached_property
from typing import Any

from ...core.arrays import Columns, Requests, take_rows
from ...core.streams import Key
from ...core.work import Observations
from ...errors import SimulatorError, unknown
from ...options.groups import ModelOptions
from ..outputs.reading import BARE_NAME, Failure, needs_of
from ..problem import Demands, Problem


class Derived(Problem):
    """It gives single observations with all their outputs, and knows no true values."""

    def __init__(self, inner: Problem, options: ModelOptions, demands: Demands) -> None:
        self._inner = inner
        self._options = options
        self.demands = demands
        self.name = inner.name
        self.k = inner.k
        self.kernel = inner.kernel
        self.even_cost = inner.even_cost
        self.choices = inner.choices or (BARE_NAME,)

        needs = needs_of(options.objective, demands)
        if options.define:
            from ..outputs.derivation import Derivation

            self.derivation = Derivation(options, needs, inner.designs())
            needs = self.derivation.model_needs
        for name in (needs.objective, *needs.outputs):
            if name and name not in self.choices:
                raise unknown("output", name, self.choices)
        self.needed_outputs = needs.kept
        self.chosen = self.choices.index(needs.objective or self.choices[0])
        inner.chosen = self.chosen
        inner.demands = demands._replace(alone=True)

    def start(self, *given: Any) -> None:
        self._inner.start(*given)
        self.kernel = self._inner.kernel

    @cached_property
    def _designs(self) -> Columns:
        return self._inner.designs()

    def designs(self) -> Columns:
        return self._designs

    def identity(self) -> dict[str, Any]:
        options = self._options
        return {"problem": self.name, "objective": options.objective, "define": options.define}

    def observe(self, key: Key, requests: Requests) -> Observations:
        observed = self._inner.observe(key, requests)
        if not observed.outputs:
            observed = observed._replace(outputs={BARE_NAME: observed.values.copy()})
        if not self.derivation:
            return observed
        designs = take_rows(self._designs, requests[:, 0])
        try:
            return self.derivation.complete(observed, designs, requests, None, self.choices)
        except Failure as failure:
            where = f"on observation {failure.number} of design {failure.design}"
            raise SimulatorError(f"{where}, the simulator {failure}") from None
