"""A model whose answers come from outside, through `Selection.tell`."""

from typing import Any

from ..core.arrays import Columns, Requests
from ..core.streams import Key
from ..core.work import Observations
from .model import MarkedFunction, Model, RetryWanted
from .outputs.reading import Failure, cause_of
from .problem import TOLD
from .user_code.inspection import Fingerprint


class ToldAnswers(MarkedFunction):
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

    def kind_of_model(self) -> type[Model]:
        return ToldModel


class ToldModel(Model):
    """It reads one observation at a time, by the same rules as a function's."""

    kernel = TOLD
    can_be_called = False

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
        raise Failure.of(error, design, number, self.outputs.gather([])) from cause_of(error)

    def fingerprint(self) -> Fingerprint:
        return Fingerprint("", {})

    def code_digest(self) -> None:
        return None
