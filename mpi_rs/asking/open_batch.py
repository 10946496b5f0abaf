"""A batch that is handed out one observation at a time, and answered in any order."""

import copy
import re
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._native.buffer import SlotState
from .._native.cursor import RequestCursor
from ..core.arrays import Requests, design_at, expand
from ..core.work import Observations, dropping
from ..errors import InputError, SimulatorError
from ..ledger.ledger import Ledger
from ..models.model import RetryWanted
from ..models.outputs.reading import Failure
from ..models.programs.command import LARGEST_SEED
from ..models.scenarios import arguments_in
from ..models.user_problem import UserProblem
from ..options.values import typed
from ..selection.batches import Batch
from .request import Request

_CHANGEABLE = (list, dict, set, np.ndarray)


@dataclass
class _Wanted:
    """An observation that has yet to be told."""

    design: int
    number: int

    @property
    def requests(self) -> Requests:
        return np.array([[self.design, self.number, 1]])


class OpenBatch:
    """Answers wait in the ledger's buffer, where a checkpoint finds them, until their turn."""

    def __init__(
        self, batch: Batch, ledger: Ledger, run_tag: str, largest_seed: int | None
    ) -> None:
        """`run_tag` sets this run's requests apart from another's."""
        assert isinstance(ledger.problem, UserProblem)
        self._problem = ledger.problem
        self._batch = batch
        self._buffers = ledger.buffers
        self._open_retries = ledger.state.open_retries
        self._key = batch.task.key
        self._buffer = ledger.buffers.of(self._key)
        self._prefix = f"{run_tag}.{self._key.stream}{'c' if self._key.common else ''}"
        self._largest_seed = largest_seed or LARGEST_SEED
        arguments = arguments_in(self._problem.blueprint.options, self._key.scenario)
        self._arguments = {name: typed(value) for name, value in arguments.items()}

        states = self._buffer.objective.states(self._still_to_deliver())
        self._untold = int(np.count_nonzero(states != SlotState.ARRIVED))
        self._asked: dict[str, _Wanted] = {}
        self._to_ask_again: deque[str] = deque()
        #: For each design that has dropped out: the observation at which it did.
        self._dropped_at: dict[int, int] = {}

    @property
    def is_answered(self) -> bool:
        return not self._untold

    def ask(self, most: int) -> list[Request]:
        ids: list[str] = []
        while self._to_ask_again and len(ids) < most:
            if (again := self._to_ask_again.popleft()) in self._asked:
                ids.append(again)
        while self._batch.unasked and len(ids) < most:
            designs, numbers = expand(self._batch.ask(most - len(ids)))
            for design, number in zip(designs.tolist(), numbers.tolist(), strict=True):
                wanted = _Wanted(design, number)
                if number > self._dropped_at.get(design, number):  # so it would never count
                    self._store(wanted, dropping(1))
                else:
                    ids.append(self._open(wanted))
        return [self._request(request_id) for request_id in ids]

    def tell(self, request_id: str, answer: Any) -> None:
        """Take an answer. If its failure stops the run, it is asked for again."""
        if request_id not in self._asked:
            self._reopen(request_id)
        wanted = self._asked[request_id]
        failed = [Failure(message) for message in self._failed_tries(wanted)]
        self._problem.function.tries = [*failed, answer]
        try:
            results = self._problem.observe(self._key, wanted.requests)
        except RetryWanted as retry:
            self._open_retries[self._name_of(wanted)] = retry.messages
            self._to_ask_again.append(self._open(wanted))
        except SimulatorError:
            if request_id not in self._to_ask_again:
                self._to_ask_again.append(request_id)
            raise
        else:
            if results.dropped is not None:
                earlier = self._dropped_at.get(wanted.design, wanted.number)
                self._dropped_at[wanted.design] = min(earlier, wanted.number)
            self._store(wanted, results)
        del self._asked[request_id]

    def deliver(self) -> None:
        """Give the run the answers that have no gap before them."""
        self._batch.catch_up()

    def _still_to_deliver(self) -> Requests:
        return self._batch.rest.copy().take(self._batch.rest.left)

    def _name_of(self, wanted: _Wanted) -> str:
        return f"{self._prefix}.{wanted.design}.{wanted.number}"

    def _failed_tries(self, wanted: _Wanted) -> list[str]:
        return self._open_retries.get(self._name_of(wanted), []) if self._open_retries else []

    def _id_of(self, wanted: _Wanted) -> str:
        """Return the id of the try that is due."""
        retry = len(self._failed_tries(wanted))
        return f"{self._name_of(wanted)}.retry{retry}" if retry else self._name_of(wanted)

    def _open(self, wanted: _Wanted) -> str:
        request_id = self._id_of(wanted)
        self._asked[request_id] = wanted
        return request_id

    def _reopen(self, request_id: str) -> None:
        """Take up a request that was handed out before a restart, and refuse any other."""
        found = re.search(r"\.([0-9]{1,18})\.([0-9]{1,18})(\.retry[0-9]+)?$", request_id)
        wanted = found and _Wanted(int(found[1]), int(found[2]))
        if not wanted or self._id_of(wanted) != request_id:
            raise unknown_request(request_id)
        designs, first, counts = self._still_to_deliver().T
        has_number = (first <= wanted.number) & (wanted.number < first + counts)
        is_in_batch = (has_number & (designs == wanted.design)).any()
        column = self._buffer.objective
        if not is_in_batch or column.states(wanted.requests)[0] != SlotState.EMPTY:
            raise unknown_request(request_id)
        column.order(RequestCursor(wanted.requests), 1, True)
        self._open(wanted)

    def _store(self, wanted: _Wanted, results: Observations) -> None:
        self._buffers.put(self._batch.task, wanted.requests, results, 0.0)
        self._untold -= 1
        if self._open_retries:
            self._open_retries.pop(self._name_of(wanted), None)

    def _request(self, request_id: str) -> Request:
        wanted = self._asked[request_id]
        problem = self._problem
        design = {
            name: copy.deepcopy(cell) if isinstance(cell, _CHANGEABLE) else cell
            for name, cell in design_at(problem.designs(), wanted.design).items()
        }
        ids = problem.stream_ids
        return Request(
            id=request_id,
            design=design,
            arguments=dict(self._arguments),
            case=None,
            _key=self._key.for_retry(len(self._failed_tries(wanted))).for_the_model(),
            _stream_id=wanted.design if ids is None else ids.item(wanted.design),
            _number=wanted.number,
            _largest_seed=self._largest_seed,
        )


def unknown_request(request_id: object) -> InputError:
    return InputError(
        f"the request {request_id!r:.80} isn't open: it has been told already, or isn't from this "
        "selection. Tell each request that ask gives just once."
    )
