"""What all kinds of user's model share: their interface, and the policy for calls that fail.

`user_problem.kind_of_model` chooses among the kinds.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._native.cursor import RequestCursor
from ..core.arrays import Columns, Requests
from ..core.streams import Key
from ..core.work import FailedTries, Observations, Outcome, dropping, join
from ..options.failures import FailureOptions
from ..options.groups import ModelOptions
from .outputs.reading import Failure, Misuse, Outputs
from .problem import Demands
from .user_code.inspection import Fingerprint, fingerprint_of
from .user_code.loading import code_digest

# After a failure the rest goes in small calls, so that each further one wastes little.
SMALL_CALL = 64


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
    #: Whether we can have it compute an observation, and don't only get its answers.
    can_be_called = True

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        self._function = function
        demands = blueprint.demands
        self.outputs = Outputs(
            blueprint.options.objective, demands.outputs, demands.alone, blueprint.guardable
        )
        #: While `auditing`, each call leaves a mark of its keyed draws: 0 if it made none.
        self.auditing = False
        self.mark = 0.0
        #: While `explaining`, each call leaves what `check` shows of it.
        self.explaining = False
        self.explanation: dict[str, Any] = {}

    @abstractmethod
    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        """`designs` has a row for each request. Raises the first `outputs.Failure`."""

    def identity(self) -> dict[str, Any]:
        """Return what must be unchanged for a run to be resumed, besides the options."""
        return {}

    def fingerprint(self) -> Fingerprint:
        return fingerprint_of(self._function)

    def code_digest(self) -> str | None:
        """Return the digest of its source files, if it has any."""
        return code_digest(self._function)

    def output_names(self) -> list[str]:
        return self.outputs.names

    def causes(self) -> str:
        """Return the likely reasons, if observations don't repeat."""
        causes = [
            "state that the model keeps between calls",
            "a generator that isn't seeded from rng, such as a C library's, Numba's or os.urandom",
            "the clock",
        ]
        if not os.environ.get("PYTHONHASHSEED", "").isdecimal():
            causes.append(
                "the order of a set of strings, which needs PYTHONHASHSEED=0 in the environment"
            )
        causes += ["files that workers share", "or ranks that were given different simulators"]
        return "; ".join(causes)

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


class MarkedFunction(ABC):
    """What a run is given in place of a plain function, when it needs another kind of model."""

    @abstractmethod
    def kind_of_model(self) -> type[Model]: ...


class Fatal(Exception):
    """A failure that ends the job, and the key of its last try."""

    def __init__(self, failure: Failure, key: Key) -> None:
        self.failure = failure
        self.key = key


class RetryWanted(Exception):
    """The failure policy wants another try of a told observation, which is yet to be asked for."""

    #: What went wrong in each try so far.
    messages: list[str]


class FailurePolicy:
    """Wraps the calls of one model: retries on new streams, and then what --on-failure says."""

    def __init__(
        self, options: FailureOptions, call: Callable[[Key, Requests], Observations]
    ) -> None:
        self._options = options
        self._call = call
        # A design's first dropping observation. Nothing after it is used, so it isn't computed.
        self._dropped_at: dict[tuple[Key, int], int] = {}

    def observe(self, key: Key, requests: Requests, sure: bool) -> Observations:
        """Compute the requests, and apply the policy to each failure.

        `sure` says that the observations will be used, and that no other run shares the key.
        """
        parts: list[Observations] = []
        dropped_at = self._dropped_at if sure else dict(self._dropped_at)
        cursor = RequestCursor(requests)
        size = cursor.left
        while cursor.left:
            some = cursor.copy().take(size)
            wanted = _before_a_dropped_one(some, key, dropped_at) if dropped_at else some
            failure = None
            try:
                parts.append(self._call(key, wanted) if len(wanted) else dropping(some[0, 2]))
            except Failure as caught:
                failure = caught
            if failure:  # outside the handler, or a retry's traceback would have this one's too
                replacement = self._recover(key, failure)
                parts.append(join([failure.done, replacement]))
                if replacement.dropped is not None:
                    dropped_at[key, failure.design] = failure.number
                size = SMALL_CALL
            cursor.take(len(parts[-1].values))
        return join(parts)

    def _recover(self, key: Key, failure: Failure) -> Observations:
        """Return the one observation that takes the place of a failed one."""
        design = failure.design
        number = failure.number
        messages = [failure.brief]

        def with_record(observed: Observations, outcome: Outcome) -> Observations:
            return observed._replace(failures=[FailedTries(design, number, messages, outcome)])

        retry = 0
        while retry < self._options.retries:
            if failure.infeasible or isinstance(failure, Misuse):
                break
            retry += 1
            try:
                observed = self._call(key.for_retry(retry), np.array([[design, number, 1]]))
                return with_record(observed, Outcome.RECOVERED)
            except Failure as again:
                failure = again
                messages.append(failure.brief)
            except RetryWanted as wanted:
                wanted.messages = messages
                raise

        if failure.infeasible:
            return with_record(dropping(1), Outcome.INFEASIBLE)
        if isinstance(failure, Misuse) or self._options.stops:
            raise Fatal(failure, key.for_retry(retry))
        if self._options.penalty is None:
            return with_record(dropping(1), Outcome.DROPPED)
        return with_record(Observations(np.array([self._options.penalty])), Outcome.REPLACED)


def _before_a_dropped_one(
    requests: Requests, key: Key, dropped_at: dict[tuple[Key, int], int]
) -> Requests:
    """Return the requests up to the first whose design is out of the running."""
    for row, (design, first, _) in enumerate(requests.tolist()):
        if dropped_at.get((key, design), first) < first:
            return requests[:row]
    return requests
