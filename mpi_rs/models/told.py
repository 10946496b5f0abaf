"""A model whose answers come from outside, through `Selection.tell`."""

from typing import Any

from ..core.arrays import Columns, Requests
from ..core.observations import Observations
from ..core.streams import Key
from ..options.groups import ModelOptions
from .model import Model
from .outputs.reading import Failure
from .problem import TOLD


class RetryWanted(Exception):
    """The failure policy wants another try of the observation, which nobody has been asked for."""


class ToldAnswers:
    """Stands in for the user's function."""

    __name__ = TOLD

    def __init__(self) -> None:
        #: The value or the exception of each try so far, of the observation that is being read.
        self.tries: list[Any] = []

    def __call__(self, key: Key) -> Any:
        if not self.tries:
            raise Failure("can't be tried before the run.")
        if key.retry >= len(self.tries):
            raise RetryWanted
        return self.tries[key.retry]


class ToldModel(Model):
    """It reads one observation at a time, by the same rules as a function's."""

    kernel = TOLD

    @staticmethod
    def suits(function: Any, options: ModelOptions) -> bool:
        return isinstance(function, ToldAnswers)

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        answer = self._function(key)
        if isinstance(answer, BaseException):
            error = answer
        else:
            try:
                return self.outputs.gather([self.outputs.read(answer, 0)])
            except Failure as failure:
                error = failure
        design, number, _ = requests[0].tolist()
        cause = None if isinstance(error, Failure) else error
        raise Failure.of(error, design, number, self.outputs.gather([])) from cause

    def facts(self) -> tuple[str, dict[str, dict[str, str]]]:
        return "", {}

    def code_digests(self) -> list[str]:
        return []
