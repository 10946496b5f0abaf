"""Works out what a model must return for a run, and turns that into what the run asked for."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Columns, Floats, Mask, Requests, expand
from ...core.observations import MISSING, NonNumber, Observations, Reason
from ...errors import InputError
from ...options.groups import ModelOptions
from ...options.outputs import sources_of
from ...options.values import typed
from ..problem import Demands
from .conversion import LARGEST_OUTPUT, remedy_for
from .reading import Failure, Misuse, lacks_what_define_uses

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
        #: Those of the model's outputs that only --define uses, which may guard against their gaps.
        self.guardable: tuple[str, ...] = ()
        if options.define:
            self._define(options, levels)
        names = [*objective, *self._needed, *self.model_outputs, *(options.define or ())]
        #: All the outputs that the run needs, which no cap may leave out.
        self.needed_outputs = frozenset(sources_of(names, demands.summaries))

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
        self.guardable = tuple(x for x in definitions.simulated if x not in (self.objective, *own))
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
        returned: Collection[str],
    ) -> Observations:
        """Add the defined outputs to the first observations of some requests.

        `designs` has a row for each request, and `returned` names the model's outputs. Raises
        `Failure` at the first observation that lacks something which it needs.
        """
        definitions = self.definitions
        size = len(observed.values)
        if not definitions or not size:
            return observed
        for name in filter(definitions.__contains__, observed.outputs):
            what = f"returned an output {name!r}, which --define has too. Rename one of them."
            raise Misuse(what, *requests[0, :2])

        rows = np.repeat(np.arange(len(requests)), requests[:, 2])[:size]
        values = {name: _as_operand(observed, name) for name in definitions.simulated}
        values |= _as_columns(arguments or {})
        values |= {name: designs[name][rows] for name in definitions.factors}
        defined = {
            name: np.where(np.abs(column) <= LARGEST_OUTPUT, column, np.nan)
            for name, column in definitions.evaluate(values, size).items()
        }
        completed = self._with_defined(observed, defined)

        failing = {name: self._failing(name, completed) for name in defined}
        failed = np.any(list(failing.values()), axis=0)
        if not failed.any():
            return completed
        place = int(failed.argmax())
        name = next(name for name, mask in failing.items() if mask[place])
        failure = self._without_a_value(name, place, values | defined, observed, returned)
        design, number = (column[place] for column in expand(requests))
        raise Failure.of(failure, design, number, completed.rows(slice(place)))

    def _with_defined(self, observed: Observations, defined: dict[str, Floats]) -> Observations:
        marks = dict(observed.non_numbers)
        for name, column in defined.items():
            if (gaps := np.isnan(column)).any():
                marks[NonNumber(name, Reason.NAN)] = gaps
        objective = defined.get(self.objective or "", observed.values)
        outputs = observed.outputs | defined
        return Observations(
            objective.copy(), outputs, non_numbers=marks, needed=self.needed_outputs
        )

    def _failing(self, name: str, completed: Observations) -> Mask:
        """Mark the observations that fail for want of this definition's value."""
        assert self.definitions
        gaps = np.isnan(completed.outputs[name])
        if name in (self.objective, *self._needed) or not gaps.any():
            return gaps
        # A definition that is only reported may have gaps, but a misspelt name must not pass.
        absent = np.zeros(len(gaps), bool)
        for output in self.definitions.outputs_behind(name):
            absent |= completed.marked(NonNumber(output, Reason.ABSENT))
        return gaps & absent

    def _without_a_value(
        self,
        name: str,
        place: int,
        values: Columns,
        observed: Observations,
        returned: Collection[str],
    ) -> Failure:
        """Return the failure of the observation at this place, in which a definition has a gap."""
        assert self.definitions
        behind = self.definitions.outputs_behind(name)
        reasons = {
            one.output: one.reason
            for one, mask in observed.non_numbers.items()
            if mask[place] and one.output in behind
        }
        inputs = {x: values[x][place % len(values[x])] for x in self.definitions.inputs_of(name)}
        remedy = "Guard it, as in: a / b if b else 0"
        for output in filter(reasons.__contains__, behind):
            reason = inputs[output] = reasons[output]
            if reason == Reason.ABSENT:
                return lacks_what_define_uses(output, [x for x in returned if x != output])
            if reason in MISSING:
                remedy = f"Guard it, as in: 0 if {output} is None else {output}"
            elif reason not in (Reason.INFINITE, Reason.MINUS_INFINITE):
                remedy = remedy_for(reason)
        shown = ", ".join(f"{x} is {value}" for x, value in inputs.items())
        return Failure(
            f"gave --define {name} no value: {shown:.300}. {remedy}",
            brief=f"--define {name} has no value",
        )


def _as_operand(observed: Observations, name: str) -> Floats:
    """Return an output as expressions take it: with its infinities, and masked where missing."""
    column = observed.output(name)
    marks = {one.reason: mask for one, mask in observed.non_numbers.items() if one.output == name}
    if not marks:
        return column
    operand: Any = np.ma.array(column, copy=True)
    for reason, mask in marks.items():
        if reason in MISSING:
            operand[mask] = np.ma.masked
        elif reason == Reason.INFINITE:
            operand[mask] = np.inf
        elif reason == Reason.MINUS_INFINITE:
            operand[mask] = -np.inf
    return operand


def _as_columns(arguments: Mapping[str, Any]) -> Columns:
    return {name: np.fromiter([typed(value)], object) for name, value in arguments.items()}
