"""Catches a model that keeps a random draw for later calls, in a run on one process.

An observation of such a model depends on which call came first. With other ranks the audit sees
that, but a process agrees with itself. The sign here is a first call that draws other random
numbers than its repeat. A sound model may do that too, as it sets itself up, so new processes
decide.
"""

import numpy as np

from ..core.arrays import design_at, take_rows
from ..core.streams import Key
from ..errors import MpiRsError
from ..models.functions.isolated import IsolatedModel
from ..models.outputs.reading import Failure
from ..models.problem import Problem
from ..models.user_problem import UserProblem
from ..results.warnings import Caveat
from .audit import differs


def kept_draws_warning(problem: Problem, key: Key) -> Caveat | None:
    """Return a warning if an observation depends on whether it is a process's first."""
    assert isinstance(problem, UserProblem)
    # The new processes may be given what this one has kept, so they try another design.
    design = problem.k - 1
    try:
        (alone,) = _in_new_process(problem, key, design, [0])
        _, after_another = _in_new_process(problem, key, design, [1, 0])
    except (Failure, MpiRsError):  # it can't be run there, so nobody can tell
        return None
    if not differs(alone, after_another, abs(alone)):
        return None
    values = f"{design_at(problem.designs(), design)!r:.200}"
    return Caveat(
        code="not-repeatable",
        message=(
            f"The model doesn't repeat. Observation 0 of design {design}, {values}, gave "
            f"{alone!r} as its first call, and {after_another!r} after another. So it keeps a "
            "random draw between calls, as in a cache, and the selection may be wrong. Draw "
            "afresh in each call, or draw fixed data from a generator with a seed of its own."
        ),
    )


def _in_new_process(problem: UserProblem, key: Key, design: int, numbers: list[int]) -> list[float]:
    stream_id = design if problem.stream_ids is None else problem.stream_ids[design]
    requests = np.array([[stream_id, number, 1] for number in numbers])
    designs = take_rows(problem.designs(), [design] * len(numbers))
    model = IsolatedModel(problem.function, problem.blueprint)
    try:
        return model.observe(key, designs, requests).values.tolist()
    finally:
        model.close()
