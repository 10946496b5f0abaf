"""Sees that a job which resumes or continues a run has the model that the run had.

No look at a model's code can show that, since it may read files, a database or the environment. So
a few of the stored observations are computed again, and the job is refused if they differ.
"""

import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks.audit import SpotCheck, compute_spot_checks, differs, stored_spot_checks
from ...core.arrays import design_at
from ...core.streams import Key
from ...engines.engine import Engine
from ...errors import InputError
from ...models.problem import Problem
from ...models.user_problem import UserProblem
from ...noise.sample import usual_deviation_in
from ...results.run import Run
from ...results.study import Study
from ...results.warnings import Caveat, has
from ..identity import Record, changed_libraries, describe, doubts, has_comparable_digests
from .older_spot_checks import spot_checks_of_older_run

# The check may cost this share of the stored run's observations, or these seconds if that is more.
# The first few spot checks are made whatever they cost.
SHARE_OF_RUN = 0.01
QUICK_SECONDS = 1.0
FEWEST_CHECKS = 2
# In an older file, a spot check is a design's mean. It is made if it has no more observations.
FEW_OBSERVATIONS = 16


@dataclass
class Earlier:
    """A stored run or study that this job goes on from."""

    result: Run | Study
    #: What messages call it, and its file if it has one.
    name: str
    file: str | None
    #: "resumed" or "continued".
    action: str
    #: Its spot checks, in the rows of this job's designs.
    checks: list[SpotCheck]


def spot_checks_of(result: Run | Study, checkpoint: dict[str, Any] | None) -> list[SpotCheck]:
    if isinstance(result, Run) and "spot_checks" not in result.provenance:
        return spot_checks_of_older_run(result, checkpoint)
    return stored_spot_checks(result.provenance)


def compare_models(
    earlier: Earlier,
    record: Record,
    problem: Problem,
    engine: Engine,
    key: Key,
    say: Callable[[str], None],
) -> list[Caveat]:
    """Refuse to go on with another model. Return what the result should say of a change."""
    comparison = _Comparison(earlier, record, problem, engine, key)
    is_resumed = earlier.action == "resumed"
    warnings = []
    if is_resumed:
        warnings = [one for one in earlier.result.warnings if one["code"] == "model-changed"]
    warnings = warnings or comparison.warnings_of_other_outputs()
    doubt = comparison.doubt()
    if doubt and is_resumed:
        say(doubt)
    # A fault is usually mended before a run is resumed. So there, an edit that has left the
    # observations as they were is only mentioned.
    if doubt and not warnings and (comparison.is_unchecked or not is_resumed):
        return [Caveat(code="model-changed", message=doubt)]
    return warnings


class _Comparison:
    """The comparison of this job's model with an earlier one's. Making it may refuse the job."""

    def __init__(
        self, earlier: Earlier, record: Record, problem: Problem, engine: Engine, key: Key
    ) -> None:
        """`record` has this job's settings, as its file will store them."""
        assert isinstance(problem, UserProblem)
        self._earlier = earlier
        self._problem = problem
        self._engine = engine
        self._key = key
        self._needed = sorted(problem.needed_outputs)

        was = earlier.result
        digest = problem.code_digest()
        stored_digest = has_comparable_digests(was.provenance) and was.provenance.get("code")
        self._is_edited = bool(digest and stored_digest) and stored_digest != digest
        #: What is seen to have changed around the model. Its answers may be the same even so.
        self._changes = doubts(was.settings, record)
        if self._is_edited:
            self._changes.append("the simulator's code has changed")

        #: Pairs of what was stored, and what the model gives now.
        self._pairs: list[tuple[SpotCheck, SpotCheck]] = []
        is_meant_to_repeat = record["audit"] and was.settings.get("audit", True)
        if is_meant_to_repeat:
            checks = self._affordable_checks()
            now = compute_spot_checks(engine, key, checks)
            # A failure shows nothing, and the run itself will meet it if it lasts.
            self._pairs = [(old, new) for old, new in zip(checks, now, strict=True) if new]
            self._refuse_a_difference()

    @property
    def is_unchecked(self) -> bool:
        """Whether there are earlier results, and nothing could be compared with them."""
        result = self._earlier.result
        is_empty = isinstance(result, Run) and not result.all_observations
        return not (self._pairs or is_empty)

    def doubt(self) -> str | None:
        """Return the changes that the spot checks can't vouch for, if there are any."""
        if not self._changes or (self._pairs and not self._is_edited):
            return None
        agreed = "It still gives the same for a few observations. " if self._pairs else ""
        return (
            f"Since {self._earlier.name} was made, {'; '.join(self._changes)}. {agreed}If the "
            "change affects any design, this result mixes two models: start a new run."
        )

    def warnings_of_other_outputs(self) -> list[Caveat]:
        """Warn of changes in the outputs that the run only reports.

        A run time or a host's load is never the same twice, and is no sign of a change.
        """
        for old, new in self._pairs:
            names = [name for name in old.outputs if self._output_differs(name, old, new)]
            if not names:
                continue
            (again,) = compute_spot_checks(self._engine, self._key, [old])
            steady = [
                name for name in names if again and again.outputs.get(name) == new.outputs[name]
            ]
            if not steady:
                return []
            message = (
                f"The model no longer gives the {', '.join(steady[:8])} in {self._earlier.name}. "
                "The selection doesn't depend on that, but such means mix two models."
            )
            return [Caveat(code="model-changed", message=message)]
        return []

    def _affordable_checks(self) -> list[SpotCheck]:
        result, checks = self._earlier.result, self._earlier.checks
        if isinstance(result, Study):  # which stores only as many as it can afford
            return checks
        allowed = SHARE_OF_RUN * result.all_observations
        if seconds := result.by_worker["busy_seconds"].sum():
            allowed = max(allowed, QUICK_SECONDS * result.by_worker["observations"].sum() / seconds)
        affordable: list[SpotCheck] = []
        total = 0
        for check in checks:
            total += check.size
            is_among_first = len(affordable) < FEWEST_CHECKS and total <= FEW_OBSERVATIONS
            if total > allowed and not is_among_first:
                break
            affordable.append(check)
        return affordable

    def _refuse_a_difference(self) -> None:
        for old, new in self._pairs:
            assert new.value is not None
            if old.value is not None and self._differ(old.value, new.value, None):
                raise self._refusal(old, f"{old.value!r}, and now gives {new.value!r}")
            for name in self._needed:
                if self._output_differs(name, old, new):
                    values = f"{old.outputs[name]!r}, and now gives {new.outputs[name]!r}"
                    raise self._refusal(old, f"{name} {values}")

    def _output_differs(self, name: str, old: SpotCheck, new: SpotCheck) -> bool:
        if name not in old.outputs or name not in new.outputs:
            return False
        return self._differ(old.outputs[name], new.outputs[name], name)

    def _differ(self, old: float, new: float, output: str | None) -> bool:
        """Say whether two values differ by more than rounding. None stands for the objective."""
        return old != new and differs(old, new, self._noise(output))

    def _noise(self, output: str | None) -> float:
        """Return the usual standard deviation of an output, or for None of the objective."""
        result = self._earlier.result
        if isinstance(result, Run):
            table = result.outputs.get(output) if output else result.seeding or result.alternatives
            deviation = usual_deviation_in(table) if table else math.nan
            if 0 < deviation < math.inf:
                return deviation
        # With one observation a design, the spread among designs must do.
        stored = [old.outputs.get(output) if output else old.value for old, _ in self._pairs]
        return float(np.std([value for value in stored if value is not None]))

    def _refusal(self, check: SpotCheck, values: str) -> InputError:
        earlier = self._earlier
        which = f"observation {check.number}"
        if check.size > 1:
            which = f"the mean of the first {check.size} observations"
        design = f"{design_at(self._problem.designs(), check.design)!r:.200}"
        libraries = describe(self._engine)
        changes = changed_libraries(earlier.result.provenance, libraries, False)
        cause = "A file that it reads may have changed, or something else that it depends on"
        if changes := self._changes + changes:
            cause = f"Since then, {'; '.join(changes)}"
        elif has(earlier.result.warnings, "not-repeatable"):
            cause = "It didn't repeat in that run either"
        remedy = "Put that back as it was, or start anew"
        if isinstance(earlier.result, Run):
            start = f"--start-from {shlex.quote(earlier.file or '')}"
            start = start if earlier.file else "start_from=result"
            remedy += f". A new run with {start} keeps the old results as its start"
        return InputError(
            f"{earlier.name} can't be {earlier.action}, because the model no longer gives its "
            f"observations. For {which} of design {check.design}, {design}, it gave {values}. "
            f"{cause}. {remedy}. Only if the model is meant not to repeat, add --no-audit."
        )
