"""Catches a model that keeps a random draw for later calls, in a run on one process.

An observation of such a model depends on which call came first. With other ranks the audit sees
that, but a process agrees with itself. The sign here is a first call that draws other random
numbers than its repeat. A sound model may do that too, as it sets itself up, so new processes
decide.
"""

import math

import numpy as np

from ..core.arrays import design_at, take_rows
from ..core.streams import Key
from ..engines.engine import Engine
from ..errors import MpiRsError
from ..models.functions.isolated import IsolatedModel
from ..models.outputs.reading import Failure
from ..models.problem import Problem
from ..models.user_problem import UserProblem
from ..results.warnings import Caveat
from .audit import AuditEntry, compute_again, differs


class KeptDrawsCheck:
    """It must be made before the run's first observation."""

    def __init__(self, problem: Problem, engine: Engine, key: Key) -> None:
        assert isinstance(problem, UserProblem)
        self._problem = problem
        self._engine = engine
        self._key = key
        #: The calls of the model that it has made in this process.
        self.calls = 0

    def warning(self) -> Caveat | None:
        if not self._first_call_draws_otherwise():
            return None
        # The new processes may be given what this one has kept, so they try another design.
        design = self._problem.k - 1
        try:
            (alone,) = self._in_new_process(design, [0])
            _, after_another = self._in_new_process(design, [1, 0])
        except (Failure, MpiRsError):  # it can't be run there, so nobody can tell
            return None
        if not differs(alone, after_another, abs(alone)):
            return None
        values = f"{design_at(self._problem.designs(), design)!r:.200}"
        return Caveat(
            code="not-repeatable",
            message=(
                f"The model doesn't repeat. Observation 0 of design {design}, {values}, gave "
                f"{alone!r} as its first call, and {after_another!r} after another. So it keeps a "
                "random draw between calls, as in a cache, and the selection may be wrong. Draw "
                "afresh in each call, or draw fixed data from a generator with a seed of its own."
            ),
        )

    def _first_call_draws_otherwise(self) -> bool:
        marks = []
        for _ in range(2):
            entry = AuditEntry(0, 0, self._key.common)
            (repeat,) = compute_again(self._problem, self._engine, self._key, [entry])
            self.calls += 1
            if math.isnan(repeat.value):
                return False
            marks.append(repeat.mark)
        return marks[0] != marks[1]

    def _in_new_process(self, design: int, numbers: list[int]) -> list[float]:
        problem = self._problem
        stream_id = design if problem.stream_ids is None else problem.stream_ids[design]
        requests = np.array([[stream_id, number, 1] for number in numbers])
        designs = take_rows(problem.designs(), [design] * len(numbers))
        model = IsolatedModel(problem.function, problem.blueprint)
        try:
            return model.observe(self._key, designs, requests).values.tolist()
        finally:
            model.close()
