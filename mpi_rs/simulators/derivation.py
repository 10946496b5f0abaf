"""Works out what a model must return for a run, and turns that into what the run asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Columns, Floats, Requests, expand
from ..core.observations import Observations
from ..errors import InputError
from ..options.groups import ModelOptions
from ..options.summaries import sources_of
from ..options.values import typed
from .models.outputs import LARGEST_OUTPUT, Failure, Misuse
from .problem import Demands

if TYPE_CHECKING:
    from .definitions import Definitions


class Derivation:
    """The steps from a model's outputs, by way of --define, to a run's objective and limits."""

    def __init__(self, options: ModelOptions, demands: Demands, levels: Columns) -> None:
        """`levels` has the values that each factor may have."""
        self.definitions: Definitions | None = None
        objective = [options.objective] if options.objective else []
        #: The output whose single values are the objective's, or those of its percentile.
        self.objective = next(iter(sources_of(objective, demands.summaries)), None)
        summaries = [summary.name for summary in demands.summaries]
        self._needed = sources_of([*demands.outputs, *summaries], demands.summaries)
        #: What the model itself must return.
        self.model_objective, self.model_outputs = self.objective, tuple(self._needed)
        if options.define:
            self._define(options, levels)

    def _define(self, options: ModelOptions, levels: Columns) -> None:
        from .definitions import Definitions  # which most workers needn't load

        arguments: Columns = {}
        for given in (options.arguments or {}, *(options.scenarios or {}).values()):
            for name, column in _as_columns(given).items():
                arguments[name] = np.r_[arguments.get(name, column[:0]), column]
        self.definitions = definitions = Definitions(options.define, levels, arguments)
        for name in {*definitions.arguments} - {*(options.arguments or ())}:
            raise InputError(f"--define uses {name}. Give its usual value with --argument.")
        own = [name for name in self._needed if name not in definitions]
        self.model_outputs = tuple(dict.fromkeys(own + definitions.simulated))
        if self.objective not in definitions:
            return
        if all(map(definitions.is_known, [self.objective, *self._needed])):
            raise InputError(
                f"{self.objective} is known without simulating, and the run asks for no simulated "
                "output. Put a limit on one with --subject-to, or use one in the definition."
            )
        self.model_objective = self.model_outputs[0]

    def known(
        self, name: str | None, designs: Columns, arguments: Mapping[str, Any] | None
    ) -> Floats | None:
        """Return an output of each design, if that takes no simulation."""
        if not (name and self.definitions and self.definitions.is_known(name)):
            return None
        size = len(next(iter(designs.values())))
        return self.definitions.evaluate(_as_columns(arguments or {}) | designs, size)[name]

    def complete(
        self,
        observed: Observations,
        designs: Columns,
        requests: Requests,
        arguments: Mapping[str, Any] | None,
    ) -> Observations:
        """Add the defined outputs to the first observations of some requests.

        `designs` has a row for each request. Raises `Failure` where a needed one has no value.
        """
        if not (definitions := self.definitions) or not (size := len(observed.values)):
            return observed
        for name in filter(definitions.__contains__, observed.outputs):
            what = f"returned an output {name!r}, which --define has too. Rename one of them."
            raise Misuse(what, *requests[0, :2])
        rows = np.repeat(np.arange(len(requests)), requests[:, 2])[:size]
        values = {name: observed.outputs[name] for name in definitions.simulated}
        values |= _as_columns(arguments or {})
        values |= {name: designs[name][rows] for name in definitions.factors}
        defined = {
            name: np.where(np.abs(column) <= LARGEST_OUTPUT, column, np.nan)
            for name, column in definitions.evaluate(values, size).items()
        }
        objective = defined.get(self.objective or "", observed.values)
        observed = Observations(objective.copy(), observed.outputs | defined)
        needed = [name for name in defined if name in (self.objective, *self._needed)]
        if (lacking := np.isnan([defined[name] for name in needed])).any():
            place = int(lacking.any(axis=0).argmax())
            name = needed[lacking[:, place].argmax()]
            inputs = {x: (values | defined)[x] for x in definitions.inputs_of(name)}
            shown = ", ".join(f"{x} is {own[place % len(own)]}" for x, own in inputs.items())
            failure = Failure(
                f"gave --define {name} no value: {shown:.300}. Guard it, as in: a / b if b else 0",
                brief=f"--define {name} has no value",
            )
            design, number = (column[place] for column in expand(requests))
            raise Failure.of(failure, design, number, observed.rows(slice(place)))
        return observed


def _as_columns(arguments: Mapping[str, Any]) -> Columns:
    return {name: np.fromiter([typed(value)], object) for name, value in arguments.items()}
