"""The interface of a problem: its designs, and how to simulate them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._native.estimates import CompiledSimulator
from ..core.arrays import Columns, Floats, Integers, Requests, expand, size_of
from ..core.streams import Key
from ..core.work import Kind, Observations, Task, Work
from ..options.failures import FailureOptions
from ..results.warnings import Caveat

if TYPE_CHECKING:
    from ..options.outputs import Summary
    from .outputs.derivation import Derivation

#: What a result calls the simulator and the kernel, if a `Selection` was told the answers.
TOLD = "told"


class Demands(NamedTuple):
    """What a run asks of its problem besides the objective's values."""

    failures: FailureOptions = FailureOptions()
    #: Outputs that it depends on.
    outputs: tuple[str, ...] = ()
    #: Whether it is one selection, which keeps all outputs; a study's selections share the problem.
    alone: bool = True
    #: Whether every single observation is wanted, so that no summary may stand in for them.
    observations: bool = False
    #: The whole path of its file, if it has one.
    output: str = ""
    #: Whether failed observations' folders are kept.
    keeps_failed: bool = True
    #: Whether a program gets cells as they were written. Release 1.0 gave it Python's spelling.
    cells_as_written: bool = True
    #: How many designs of a space it starts with.
    first_designs: int = 1
    #: The name of its objective, and the percentiles and ratios among that and the `outputs`.
    objective: str | None = None
    summaries: tuple["Summary", ...] = ()


class Problem(Work):
    """A table of designs, and a simulator for them."""

    demands = Demands()
    #: The problem with all its settings, as a user would write it.
    name: str
    k: int
    #: Whether all designs take about equally long to simulate.
    even_cost = True
    #: Whether it can be trusted to repeat, and so needs no audit.
    trusted = True
    #: Whether we can have its simulator compute an observation, and don't only get its answers.
    can_be_called = True
    #: Whether `summarize` can stand in for many observations.
    summarizes = False
    #: Whether `solve` gives true means.
    solvable = False
    #: The indifference zone by which studies count a selection as good.
    default_delta: float | None = None
    #: Whether smaller is better, unless the user says.
    minimizes: ClassVar[bool] = False
    #: A built-in problem's outputs, if it has several, and which of them is the objective.
    choices: tuple[str, ...] = ()
    chosen = 0
    #: The steps of --define, if it has any.
    derivation: "Derivation | None" = None
    #: The outputs that the run rests on, which no cap may leave out.
    needed_outputs: frozenset[str] = frozenset()
    #: Columns that no procedure may learn from.
    withheld: tuple[str, ...] = ()
    #: What a reader of the result should know.
    notes: tuple[str, ...] = ()
    warnings: tuple[Caveat, ...] = ()
    #: Whether it is an external program, whose random draws can't be seen.
    is_program = False
    #: On rank 0, if the designs come from a space: the `Drawer` that makes them.
    drawer: Any = None
    #: Each row's stream id, which is what a model knows it by. None while that is its row number.
    stream_ids: Integers | None = None

    def designs(self) -> Columns:
        raise NotImplementedError

    def observe(self, key: Key, requests: Requests) -> Observations:
        raise NotImplementedError

    def summarize(self, key: Key, requests: Requests) -> Floats:
        raise NotImplementedError

    def solve(self, designs: Integers) -> Floats:
        """Compute the true means of some designs, where that takes work."""
        raise NotImplementedError

    def true_means(self, key: Key) -> Floats | None:
        """Return all true means, where they cost nothing."""
        return None

    def true_output(self, name: str) -> Floats | None:
        """Return the true means of another output."""
        return None

    def known_output(self, name: str | None) -> Floats | None:
        """Return an output of each design, if --define gives it without simulating."""
        if name and self.derivation and self.derivation.definitions.is_known(name):
            return self.defined_output(name, {})
        return None

    def defined_output(self, name: str, outputs: Columns) -> Floats:
        """Return what --define gives for each design, if these are the outputs behind it."""
        assert self.derivation
        return self.derivation.value_of(name, self.designs(), self.usual_arguments(), outputs)

    def usual_arguments(self) -> Mapping[str, Any]:
        return {}

    def own_names(self) -> list[str]:
        """Return the names of the simulator's outputs. It may have to be tried for that."""
        return list(self.choices)

    def true_deviations(self) -> Floats | None:
        return None

    def compiled_simulator(self, key: Key) -> CompiledSimulator | None:
        """Return the simulator for compiled loops, if it is quicker than a Python call."""
        return None

    def identity(self) -> dict[str, Any]:
        """Return what must be unchanged for a run to be resumed."""
        identity = {"problem": self.name}
        if self.chosen:
            identity["objective"] = self.choices[self.chosen]
        return identity

    def code_digest(self) -> str | None:
        """Return the digest of the simulator's source files, if it has any."""
        return None

    def unused_columns(self) -> list[str] | None:
        """Return the columns that it is known not to use, or None if that can't be told."""
        return None

    def causes_of_no_effect(self) -> str:
        return "all designs are alike"

    def setup(self) -> dict[str, dict[str, str]]:
        """Return what the simulator was set up with: see `inspection.Setup`."""
        return {}

    def output_names(self) -> list[str]:
        """Return the names of the outputs in the last answer. A bare number has none."""
        return list(self.choices)

    def causes(self) -> str:
        """Return the likely reasons, if observations don't repeat."""
        return "faulty hardware"

    def audit(self, key: Key, requests: Requests) -> Floats:
        """Return each observation's value, and a hash of its draws from the keyed streams."""
        return np.c_[self.observe(key, requests).values, 1.0 + expand(requests)[1]].ravel()

    def evaluate(self, task: Task, requests: Requests) -> Observations:
        if task.kind == Kind.OBSERVE:
            return self.observe(task.key, requests)
        if task.kind == Kind.SOLVE:
            return Observations(self.solve(expand(requests)[1]))
        compute = self.audit if task.kind == Kind.AUDIT else self.summarize
        return Observations(compute(task.key, requests))


def room_for(requests: Requests) -> Floats:
    return np.empty(size_of(requests))
