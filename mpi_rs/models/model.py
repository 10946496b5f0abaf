"""The interface of a kind of user's model. `user_problem.KINDS` lists them."""

import os
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ..core.arrays import Columns, Requests
from ..core.observations import Observations
from ..core.streams import Key
from ..options.groups import ModelOptions
from .outputs.reading import Outputs
from .problem import Demands
from .user_code.code_digests import code_digests
from .user_code.model_setup import code_signature, describe_setup


class Blueprint(NamedTuple):
    """All that a model is built from, besides the user's function."""

    options: ModelOptions
    columns: list[str]
    demands: Demands
    #: The text of cells that stand for None.
    missing: str | None = None
    #: The names that --define uses. The model need not take an argument that is among them.
    defined_from: tuple[str, ...] = ()
    #: The needed outputs that only --define uses, so that an observation may do without them.
    guardable: tuple[str, ...] = ()


class Model(ABC):
    """A way to call the user's simulator, built once on each rank."""

    kernel: str
    #: What the user should hear before the run starts.
    advice: tuple[str, ...] = ()
    #: What a reader of the result should know.
    notes: tuple[str, ...] = ()
    #: Whether it is an external program, whose random draws can't be seen.
    is_program = False
    #: Whether one call of the user's function computes many observations.
    calls_many_rows = False

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        self._function, demands = function, blueprint.demands
        self.outputs = Outputs(
            blueprint.options.objective, demands.outputs, demands.alone, blueprint.guardable
        )
        #: While `auditing`, each call leaves a mark of its keyed draws: 0 if it made none.
        self.auditing, self.mark = False, 0.0
        #: While `explaining`, each call leaves what `check` shows of it.
        self.explaining = False
        self.explanation: dict[str, Any] = {}

    @staticmethod
    @abstractmethod
    def suits(function: Any, options: ModelOptions) -> bool: ...

    @abstractmethod
    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        """`designs` has a row for each request. Raises the first `outputs.Failure`."""

    def identity(self) -> dict[str, Any]:
        """Return what must be unchanged for a run to be resumed, besides the options."""
        return {}

    def facts(self) -> tuple[str, dict[str, dict[str, str]]]:
        """Return the signature of the function's code, and what it was set up with."""
        return code_signature(self._function), describe_setup(self._function)

    def output_names(self) -> list[str]:
        return self.outputs.names

    def causes(self) -> str:
        """Return the likely reasons, if observations don't repeat."""
        hashes = "the order of a set of strings, which needs PYTHONHASHSEED=0 in the environment; "
        return (
            "state that the model keeps between calls; a generator that isn't seeded from rng, "
            "such as a C library's, Numba's or os.urandom; the clock; "
            + hashes * (not os.environ.get("PYTHONHASHSEED", "").isdecimal())
            + "files that workers share; or ranks that were given different simulators"
        )

    def causes_of_no_effect(self) -> str:
        return (
            "the model doesn't read its first argument, the design; or it stores the design's "
            "values where nothing uses them, as under a misspelt name"
        )

    def check_designs(self, designs: Columns) -> None:
        """Refuse a table that the model can't be given."""

    def unused_columns(self) -> list[str] | None:
        """Return the columns that it is known not to use, or None if that can't be told."""
        return None

    def close(self) -> None:  # noqa: B027
        """End any process that it keeps."""

    def code_digests(self) -> list[str]:
        return code_digests(self._function)
