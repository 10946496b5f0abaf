"""A built-in problem in a run with --define, a percentile or a ratio."""

from functools import cached_property
from typing import Any

from ...core.arrays import Columns, Floats, Requests, take_rows
from ...core.observations import Observations
from ...core.streams import Key
from ...errors import SimulatorError, unknown
from ...options.groups import ModelOptions
from ..outputs.derivation import Derivation
from ..outputs.reading import BARE_NAME, Failure
from ..problem import Demands, Problem


class Derived(Problem):
    """It gives single observations with all their outputs, and knows no true values."""

    def __init__(self, inner: Problem, options: ModelOptions, demands: Demands) -> None:
        self._inner, self._options, self.demands = inner, options, demands
        self.name, self.k, self.kernel = inner.name, inner.k, inner.kernel
        self.even_cost, self.choices = inner.even_cost, inner.choices or (BARE_NAME,)
        self._derivation = derivation = Derivation(options, demands, inner.designs())
        for name in filter(None, (derivation.model_objective, *derivation.model_outputs)):
            if name not in self.choices:
                raise unknown("output", name, self.choices)
        self.needed_outputs = derivation.needed_outputs
        inner.demands = demands._replace(alone=True)
        self.chosen = inner.chosen = self.choices.index(
            derivation.model_objective or self.choices[0]
        )

    def start(self, *given: Any) -> None:
        self._inner.start(*given)
        self.kernel = self._inner.kernel

    @cached_property
    def _designs(self) -> Columns:
        return self._inner.designs()

    def designs(self) -> Columns:
        return self._designs

    def known_output(self, name: str | None) -> Floats | None:
        return self._derivation.known(name, self._designs, None)

    def identity(self) -> dict[str, Any]:
        options = self._options
        return {"problem": self.name, "objective": options.objective, "define": options.define}

    def observe(self, key: Key, requests: Requests) -> Observations:
        observed = self._inner.observe(key, requests)
        observed = observed._replace(
            outputs=observed.outputs or {BARE_NAME: observed.values.copy()}
        )
        designs = take_rows(self._designs, requests[:, 0])
        try:
            return self._derivation.complete(observed, designs, requests, None, self.choices)
        except Failure as failure:
            where = f"on observation {failure.number} of design {failure.design}"
            raise SimulatorError(f"{where}, the simulator {failure}") from None
