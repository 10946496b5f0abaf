"""--continue-from: a finished run's observations, as the start of a new one."""

import zlib
from typing import Any

import numpy as np

from .._native.estimates import Estimates
from ..core.arrays import Columns, make_requests
from ..errors import InputError
from ..options import values
from ..options.settings import read_value
from ..results.run import Run
from ..results.warnings import Caveat, has, undermined
from ..sampling.session import Session
from ..sampling.witnesses import Witness
from ..storage import hdf5
from .auditing import audit, verdict
from .changes import differences, setup_differences

_INHERITED = ("seed", "minimize", "crn", "objective", "subject_to", "top", "retries", "on_failure")
# With any of these changed, the new observations would be of something else.
_FIXED = (
    "problem",
    "simulator",
    "command",
    "objective",
    "designs",
    "arguments",
    "template",
    "result_file",
    "read",
    "stdin",
    "largest_seed",
    "spelling",
    "seed",
    "crn",
    "stream_version",
)
DESIGNS_COMPARED, FEWEST_COMPARED, SHARE_COMPARED = 8, 16, 0.01


def _read(path: str) -> Run:
    run = hdf5.read(path)[0]
    if not isinstance(run, Run):
        raise InputError(f"{path} holds a study. Give --continue-from the file of one run.")
    if run.status != "complete":
        raise InputError(f"{path} holds an unfinished run. Finish it first, with --resume.")
    return run


def with_inherited(given: dict[str, Any]) -> dict[str, Any]:
    """What isn't said again stays as it was."""
    if "continue_from" not in given:
        return given
    was = _read(read_value("--continue-from", given["continue_from"], values.text)).settings
    kept = {name: was.get(name) for name in _INHERITED}
    kept["procedure"] = "guided" if was["procedure"] == "guided" else "adaptive"
    if given.get("procedure", kept["procedure"]) == "guided":
        kept["factors"] = was.get("factors")
    if not {"problem", "simulator", "command"} & given.keys():
        if "problem" not in was["identity"]:
            raise InputError("--continue-from needs the model and the designs again. Add them.")
        kept["problem"] = was["identity"]["problem"]
    return kept | given


class EarlierRun:
    def __init__(self, path: str) -> None:
        self._path, self._run = path, _read(path)
        self.settings = self._run.settings
        before = self._run.continued_from or {}
        self._observations = self._run.observations + before.get("observations", 0)
        # A design's observations are numbered from 0 with no gap, except under kt. There, no
        # number can have passed the total.
        gaps = self._run.simulated if self._run.procedure == "kt" else 0
        self._offset = before.get("offset", gaps)

    def description(self) -> dict[str, Any]:
        return {"file": self._path, "observations": self._observations, "offset": self._offset}

    def digest(self) -> str:
        return f"{self._observations}-{zlib.crc32(self._run.alternatives['count'].tobytes()):08x}"

    def check(self, record: dict[str, Any], session: Session) -> list[Caveat]:
        """Refuse if the model or the table is another, and warn if it may be."""
        run = self._run
        was, now = (
            {name: one["identity"].get(name) for name in _FIXED} for one in (run.settings, record)
        )
        changes = differences(was, now)
        if run.failures["observations"] and run.settings["on_failure"] != "stop":
            changes += differences(
                *({"on_failure": one["on_failure"]} for one in (run.settings, record))
            )

        def setup_changes(kind: str) -> list[str]:
            before = run.settings.get("setup", {}).get(kind)
            return [] if before is None else setup_differences(before, record["setup"][kind])

        self._refuse(changes + setup_changes("arguments"))
        for limit in session.limits:
            if limit.output not in run.outputs:
                raise InputError(
                    f"{self._path} doesn't hold the output {limit.output!r}; it holds "
                    f"{', '.join(run.outputs) or 'only the objective'}. Start a new run instead."
                )
        inherited = [one for one in run.warnings if undermined([one])]
        edited = run.provenance.get("code") not in (
            session.supply.problem.code_digests() or (None,)
        )
        doubts = setup_changes("context") + (
            ["the simulator's code has changed"] if edited else setup_changes("globals")
        )
        if not doubts:
            return inherited
        same = self._still_the_same(session)
        if same is False:
            self._refuse([*doubts, "it no longer gives the observations in that file"])
        if same and not edited:  # the values were mere state
            return inherited
        tried = "It still gives the same for a few designs. " if same else ""
        message = (
            f"Since {self._path} was written, {'; '.join(doubts)}. {tried}If the change affects "
            "any "
            "design, this result mixes two models: start a new run."
        )
        return [*inherited, Caveat(code="model-changed", message=message)]

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"{self._path} can't be continued, because {'; '.join(changes)}. Put that back as "
                "it was, or start a new run without --continue-from."
            )

    def _still_the_same(self, session: Session) -> bool | None:
        """By computing the least sampled designs again. None if that can't be done cheaply."""
        run, table = self._run, self._run.seeding or self._run.alternatives
        failed = run.failure_log.get("design", np.empty(0, np.int64))
        if (
            self._offset
            or undermined(run.warnings)
            or has(run.warnings, "model-changed")
            or not run.settings.get("audit", True)
            or len(failed) < run.failures["observations"]
        ):
            return None
        counts, usable = table["count"], np.setdiff1d(np.flatnonzero(table["count"]), failed)
        designs = usable[np.lexsort((session.lots[usable], counts[usable]))][:DESIGNS_COMPARED]
        designs = designs[
            np.cumsum(counts[designs]) <= max(FEWEST_COMPARED, SHARE_COMPARED * self._observations)
        ]
        wanted = [
            Witness(design, number, session.key.common, 0, -1)
            for design in designs.tolist()
            for number in range(counts[design])
        ]
        again = (
            audit.compute_again(session.supply.problem, session.supply.engine, session.key, wanted)
            if wanted
            else []
        )
        deviation = np.nan_to_num(verdict.noise(_estimates(table, 1)))
        for design in designs.tolist():
            mean = np.mean([one.value for one in again if one.first.design == design])
            if verdict.differs(float(mean), float(table["mean"][design]), deviation):
                return False
        return True if wanted else None

    def restore(self, session: Session) -> None:
        run, sign, journal = self._run, session.supply.sign, session.supply.journal
        estimates = _estimates(run.alternatives, sign)
        if run.seeding:
            estimates.merge(np.arange(run.k), _estimates(run.seeding, sign))
        dropped = np.flatnonzero(run.alternatives.get("dropped", 0 * estimates.count))
        for design in dropped.tolist():
            estimates.drop(design)
        session.state.estimates, session.state.offset = estimates, self._offset
        session.note_drops()
        journal.outputs = {name: _estimates(table, 1) for name, table in run.outputs.items()}
        journal.failures.inherit(
            run.failures["observations"], run.failure_log, run.failure_messages
        )
        journal.forget(dropped)
        penalties = run.alternatives.get("penalties", np.zeros(0, np.int64))
        journal.penalties.update(
            {one: penalties.item(one) for one in penalties.nonzero()[0].tolist()}
        )
        session.note_excesses()
        if session.pairs and run.pairs:
            requests = make_requests(run.pairs["design"], run.pairs["number"], 1)
            session.pairs.add(requests, sign * run.pairs["value"], requests[:, 2])


def _estimates(table: Columns, sign: float) -> Estimates:
    tried = np.flatnonzero(table["count"])
    counts, estimates = table["count"][tried], Estimates(len(table["count"]))
    squares = np.nan_to_num(table["variance"][tried]) * (counts - 1)
    estimates.add_summaries(tried, counts, np.c_[sign * table["mean"][tried], squares].ravel())
    return estimates
