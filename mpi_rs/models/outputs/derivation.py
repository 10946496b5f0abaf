"""Under --define: works out what a model must return, and adds the defined outputs to that."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ...core.arrays import Columns, Floats, Mask, Requests, expand
from ...core.work import MISSING, NonNumber, Observations, Reason
from ...errors import InputError
from ...options.groups import ModelOptions
from ...options.values import typed
from .conversion import LARGEST_OUTPUT, remedy_for
from .definitions import Definitions
from .reading import Failure, Misuse, Needs, lacks_what_define_uses


class Derivation:
    """The steps from a model's outputs, by way of --define, to a run's objective and limits."""

    def __init__(self, options: ModelOptions, needs: Needs, levels: Columns) -> None:
        """`needs` are the run's, and `levels` has the values that each factor may have."""
        self.definitions = Definitions(options.define, levels, _argument_levels(options))
        for name in self.definitions.arguments:
            if name not in (options.arguments or ()):
                raise InputError(f"--define uses {name}. Give its usual value with --argument.")
        self._needs = needs
        #: What the model itself must return.
        self.model_needs = self._needs_of_model(options)

    def _needs_of_model(self, options: ModelOptions) -> Needs:
        definitions = self.definitions
        objective = self._needs.objective
        own = [name for name in self._needs.outputs if name not in definitions]
        outputs = tuple(dict.fromkeys(own + definitions.simulated))
        guardable = tuple(name for name in definitions.simulated if name not in (objective, *own))
        if objective in definitions:
            if all(map(definitions.is_known, [objective, *self._needs.outputs])):
                raise InputError(
                    f"{objective} is known without simulating, and the run asks for no simulated "
                    "output. Put a limit on one with --subject-to, or use one in the definition."
                )
            objective = outputs[0]
        return Needs(objective, outputs, self._needs.kept.union(outputs, options.define), guardable)

    def value_of(
        self, name: str, designs: Columns, arguments: Mapping[str, Any], outputs: Columns
    ) -> Floats:
        """Return a definition's value for each design, given the outputs that it rests on."""
        size = len(next(iter(designs.values())))
        return self.definitions.evaluate(_as_columns(arguments) | designs | outputs, size)[name]

    def observe(
        self,
        call_model: Callable[[], Observations],
        designs: Columns,
        requests: Requests,
        arguments: Mapping[str, Any],
        returned: Callable[[], Collection[str]],
    ) -> Observations:
        """Call the model, and `complete` its observations, also those that precede a failure."""
        try:
            observed = call_model()
        except Failure as failure:
            failure.done = self.complete(failure.done, designs, requests, arguments, returned())
            raise
        return self.complete(observed, designs, requests, arguments, returned())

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
        if not size:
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
        objective = defined.get(self._needs.objective or "", observed.values)
        outputs = observed.outputs | defined
        return Observations(
            objective.copy(), outputs, non_numbers=marks, needed=self.model_needs.kept
        )

    def _failing(self, name: str, completed: Observations) -> Mask:
        """Mark the observations that fail for want of this definition's value."""
        gaps = np.isnan(completed.outputs[name])
        if name in (self._needs.objective, *self._needs.outputs) or not gaps.any():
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


def _argument_levels(options: ModelOptions) -> Columns:
    """Return the values that each argument has, usually and in the scenarios."""
    levels: Columns = {}
    for given in (options.arguments or {}, *(options.scenarios or {}).values()):
        for name, column in _as_columns(given).items():
            levels[name] = np.r_[levels.get(name, column[:0]), column]
    return levels


def _as_columns(arguments: Mapping[str, Any]) -> Columns:
    return {name: np.fromiter([typed(value)], object) for name, value in arguments.items()}
