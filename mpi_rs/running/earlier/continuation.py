"""--continue-from: an earlier run's observations, as the start of a new one."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._native.estimates import Estimates
from ...core.arrays import Columns, Integers, make_requests
from ...core.plain import plain
from ...errors import InputError, unknown
from ...ledger.ledger import Ledger
from ...ledger.statistics import NothingWorks
from ...models.problem import Problem
from ...models.user_problem import UserProblem
from ...options import values
from ...options.declaring import Trait
from ...options.groups import ProcedureOptions
from ...options.settings import Settings, is_space, options_with, read_value
from ...procedures import PROCEDURES
from ...procedures.context import Position
from ...procedures.procedure import Procedure, compared_count
from ...procedures.published.greedy_phases import Numbering
from ...results.run import Run
from ...results.warnings import Caveat, undermined
from ...storage import hdf5
from ..identity import Record, obstacles, policy_obstacles, policy_of
from ..outcome import scenarios_of
from . import matching
from .same_model import Earlier, spot_checks_of

# Each run in a chain of continued ones starts its fresh observations this much further on.
FRESH_NUMBERS = 10**9


def _read(given: str | Run) -> tuple[Run, dict[str, Any] | None]:
    """Return the run that a file holds or that is given itself, and a file's checkpoint."""
    if isinstance(given, Run):
        return given, None
    run, checkpoint = hdf5.read(given, with_checkpoint=True)
    if not isinstance(run, Run):
        raise InputError(f"{given} holds a study. Give --continue-from the file of one run.")
    return with_gaps(run, checkpoint), checkpoint


def with_gaps(run: Run, checkpoint: dict[str, Any] | None) -> Run:
    """Return the run with the numbers that an unfinished `async-efg++` never got back as skipped.

    It counts results as they come, so later ones may be in the estimates already.
    """
    if run.procedure != "async-efg++" or not checkpoint:
        return run
    numbers = Position(stored=checkpoint["memory"]).state(Numbering).next_number
    if numbers is None:
        return run
    skipped = np.maximum(numbers - run.alternatives["count"] - run.seeding["count"], 0)
    return replace(run, alternatives=run.alternatives | {"skipped": skipped})


def _kind(procedure: Any) -> type[Procedure]:
    return PROCEDURES.get(procedure, Procedure) if isinstance(procedure, str) else Procedure


def with_inherited(given: dict[str, Any]) -> dict[str, Any]:
    """Return the given options, and the earlier run's value for those that aren't given again."""
    if "continue_from" not in given:
        return given
    earlier = read_value("--continue-from", given["continue_from"], values.file_or_result)
    earlier = _read(earlier)[0]
    was = earlier.settings
    kept = {name: was.get(name) for name in options_with(Trait.INHERITED)}
    kept["procedure"] = "guided" if _kind(earlier.procedure).traits.searches else "adaptive"
    if "procedure" in (was.get("left_open") or ()):
        kept["procedure"] = "auto"
    if earlier.baseline or was["identity"].get("baseline"):  # by its values, since rows may move
        kept["baseline"] = was["identity"]["baseline"]
    if "trade_off" in given or earlier.goals:
        if "scenarios" in given and not {"objective", "trade_off"} & given.keys():
            raise InputError(
                "--scenario needs a selected design, but the earlier run is a trade-off. Pick a "
                "point with --objective, --subject-to and a --budget."
            )
        way = earlier.goals.get(str(given.get("objective")))
        kept |= {"objective": None, "minimize": way and way == "min", "top": None}
        kept["trade_off"] = None if "objective" in given else kept["trade_off"]
    if kept["procedure"] != "auto" and (is_space(given.get("designs")) or "start_from" in given):
        kept["procedure"] = "guided"
    kind = _kind(given.get("procedure", kept["procedure"]))
    kept |= {name: was.get(name) for name in kind.accepts.tuning if kind.accepts.any_counts}
    if not {"problem", "simulator", "command"} & given.keys():
        if "problem" not in was["identity"]:
            raise InputError("--continue-from needs the model and the designs again. Add them.")
        kept["problem"] = was["identity"]["problem"]
    return kept | given


class ContinuedRun:
    """The run that --continue-from gives, as a file or as a result."""

    def __init__(self, given: str | Run) -> None:
        self._run, checkpoint = _read(given)
        self._file = given if isinstance(given, str) else None
        self._name = self._file or "the earlier result"
        #: What its model gave for a few observations, in the rows of this run's designs.
        self.spot_checks = spot_checks_of(self._run, checkpoint)
        #: The run as it is in its file.
        self.stored = self._run
        #: Whether all that this run does is to try the earlier winners in its scenarios.
        self.only_tries = False
        before = self._run.continued_from or {}
        self._observations = self._run.all_observations
        # Where observation numbers have gaps, none can have passed the total.
        gaps = self._run.simulated if _kind(self._run.procedure).traits.skips_numbers else 0
        self._offset = before.get("offset", gaps)
        self.fresh_offset: int = before.get("fresh_offset", 0) + FRESH_NUMBERS
        self._digest = (
            f"{self._observations}-{zlib.crc32(self._run.alternatives['count'].tobytes()):08x}"
        )
        #: The new row of each of its designs, if the table or the space has changed.
        self._rows: Integers | None = None
        #: The output that is now the objective, if another; and what else may have changed.
        self._objective = ""
        self._free: set[str] = set()

    def fit_to(self, problem: Problem, settings: Settings) -> None:
        """Find its designs among the problem's, which may be more, before any worker has them."""
        run = self._run
        wanted = settings.model.objective
        self._free = {"objective"} if run.goals or settings.procedure.trade_off else set()
        if self._free and wanted and wanted != run.settings["objective"]:
            if wanted not in run.outputs:
                raise unknown(f"output of {self._name}", wanted, run.outputs)
            run = matching.with_objective(run, wanted)
            self._objective = wanted
            self._run = run
            self.spot_checks = [
                check._replace(value=check.outputs.get(wanted)) for check in self.spot_checks
            ]
        same_table = problem.identity().get("designs", 0) == run.settings["identity"].get("designs")
        if not isinstance(problem, UserProblem) or same_table and run.k == problem.k:
            problem.stream_ids = run.alternatives.get("stream") if same_table else None
        elif (rows := matching.match(run, problem)) is not None:
            if (rows < 0).all():
                self._refuse(["none of its designs is among those of this run"])
            self._observations -= int(run.alternatives["count"][rows < 0].sum())
            self._free |= {"designs", "space", "spelling"}
            self._rows = rows
            self._run = matching.moved(run, rows, problem.k)
            self.spot_checks = [
                check._replace(design=rows.item(check.design))
                for check in self.spot_checks
                if rows[check.design] >= 0
            ]

    def _stored_observations(self) -> Iterator[Columns]:
        """Yield the observations that its file has kept, in blocks, as they are there."""
        file = self._file or self.stored.output
        if self._file is None:
            if not (file and self.stored.settings["keep_observations"]):
                return
            in_file = _read(file)[0]
            if not np.array_equal(
                in_file.alternatives["mean"], self.stored.alternatives["mean"], True
            ):
                raise InputError(
                    f"{file} no longer holds the earlier result's observations. Continue from a "
                    "file that does, or leave out keep_observations."
                )
        assert file
        yield from hdf5.observation_blocks(file)

    def kept_observations(self) -> Iterator[Columns]:
        """Yield those observations in this run's rows, and with its objective."""
        if self.only_tries:  # whose result keeps the earlier run's rows
            yield from self._stored_observations()
            return
        for block in self._stored_observations():
            if self._objective:
                block["value"] = block.get(f"output_{self._objective}", block[self._objective])
            yield block if self._rows is None else matching.renumbered(block, self._rows)

    def winners(self) -> Integers:
        """Return the rows of the designs that it selected, as far as they are still there."""
        rows = np.array([winner.index for winner in self._run.top], np.int64)
        if self._rows is None:
            return rows
        rows = self._rows[rows]
        return rows[rows >= 0]

    def counts(self, k: int) -> Integers:
        """Return the counts so far of this run's k designs, but for those that have dropped out."""
        table = self._run.alternatives
        counts = table["count"] + self._run.seeding.get("count", 0)
        kept = counts[table["dropped"] == 0] if "dropped" in table else counts
        return np.pad(kept, (0, max(0, k - len(counts))))

    def only_try_scenarios(self, settings: Settings, baseline: Any) -> None:
        """Make this a run that only tries the earlier winners, unless they may no longer be."""
        run = self.stored
        now = settings.procedure
        same = [*(now.subject_to or ())] == [*(run.settings.get("subject_to") or ())]
        same &= now.top == run.settings["top"]
        same &= plain(baseline) == run.settings["identity"].get("baseline")
        if not run.top or len(self.winners()) < len(run.top) or not same:
            cause = (
                "its limits, --top, --baseline or designs differ"
                if run.top
                else "it has no selection"
            )
            raise InputError(
                f"--scenario alone tries the selection in {self._name}, but {cause}. Add a "
                "--budget to select again first."
            )
        self.only_tries = True

    def count_in_scenarios(self, options: ProcedureOptions) -> int:
        """Return as many observations as its selection was compared on, or would be."""
        run = self.stored
        count = options.confirm or run.settings.get("confirm")
        count = count or (run.baseline and run.baseline.count)
        return count or compared_count(options, run.observations)

    def with_scenarios(self, ledger: Ledger, record: Record, warnings: list[Caveat]) -> Run:
        """Return the earlier result, with the scenarios that this run has tried."""
        run = self.stored
        own = "identity scenarios continue_from output keep_observations verbose labels"
        return replace(
            run,
            scenarios=scenarios_of(ledger.state.conclusion.scenarios, undermined(run.warnings)),
            warnings=[*run.warnings, *(one for one in warnings if one not in run.warnings)],
            settings=run.settings | {name: record[name] for name in own.split()},
        )

    def description(self) -> dict[str, Any]:
        offsets = {"offset": self._offset, "fresh_offset": self.fresh_offset}
        return {"file": self._file, "observations": self._observations} | offsets

    def digest(self) -> str:
        return self._digest

    def check_settings(self, record: Record, procedure: Procedure) -> list[Caveat]:
        """Refuse if the table or a setting is another. Return its warnings that still hold."""
        run = self._run
        changes = obstacles(run.settings, record, True, self._free)
        if run.failures["observations"]:
            was, now = map(policy_of, (run.settings, record))
            changes += policy_obstacles(was, now, continuing=True)
        self._refuse(changes)
        for name in (limit.output for limit in procedure.goal.tracked):
            if name not in run.outputs:
                raise InputError(
                    f"{self._name} doesn't hold the output {name!r}; it holds "
                    f"{', '.join(run.outputs) or 'only the objective'}. Start a new run instead."
                )
        lasting = [warning for warning in run.warnings if undermined([warning])]
        if not record["audit"]:  # by which the user says that the model is meant not to repeat
            return [warning for warning in lasting if warning["code"] != "not-repeatable"]
        return lasting

    def earlier(self) -> Earlier:
        return Earlier(self._run, self._name, self._file, "continued", self.spot_checks)

    def _refuse(self, changes: list[str]) -> None:
        if changes:
            raise InputError(
                f"{self._name} can't be continued, because {'; '.join(changes)}. Put that back as "
                "it was, or start a new run without --continue-from."
            )

    def restore(self, ledger: Ledger, record: Record) -> None:
        run = self._run
        sign = ledger.sign
        statistics = ledger.statistics
        estimates = _estimates(run.alternatives, sign)
        if run.seeding:
            estimates.merge(np.arange(run.k), _estimates(run.seeding, sign))
        dropped = np.flatnonzero(run.alternatives.get("dropped", 0 * estimates.count))
        for design in dropped.tolist():
            estimates.drop(design)
        statistics.objective = estimates
        ledger.state.offset = self._offset
        if "skipped" in run.alternatives:
            ledger.state.skipped = np.pad(run.alternatives["skipped"], (0, statistics.k - run.k))
        # A percentile or a ratio that is no longer asked for would fall behind.
        stale = run.summaries.keys() - statistics.summaries.wanted.keys()
        kept = {name: table for name, table in run.outputs.items() if name not in stale}
        statistics.outputs = {name: _estimates(table, 1) for name, table in kept.items()}
        if run.k < statistics.k:  # for a baseline that is new to the space
            for output in (estimates, *statistics.outputs.values()):
                output.grow(statistics.k)
        rows = np.arange(run.k) if self._rows is None else self._rows
        statistics.restore_tables(run.summaries, rows)
        statistics.summarise(np.arange(statistics.k), estimates)
        statistics.failures.inherit(
            run.failures["observations"], run.failure_log, run.failure_messages
        )
        statistics.dropped_out.update(dropped.tolist())
        penalties = run.alternatives.get("penalties", np.zeros(0, np.int64))
        statistics.penalties.update(
            {design: penalties.item(design) for design in penalties.nonzero()[0].tolist()}
        )
        try:
            ledger.notice_drops()
        except NothingWorks:
            raise InputError(
                f"every design has dropped out in {self._name}, so there is nothing to go on with. "
                "Add designs, or start a new run without --continue-from."
            ) from None
        ledger.update_excesses()
        if run.stopped_sharing:
            ledger.stop_sharing(run.stopped_sharing)
        if ledger.pairs and run.pairs:
            requests = make_requests(run.pairs["design"], run.pairs["number"], 1)
            ledger.pairs.add(requests, sign * run.pairs["value"], requests[:, 2])


def _estimates(table: Columns, sign: float) -> Estimates:
    tried = np.flatnonzero(table["count"])
    counts = table["count"][tried]
    estimates = Estimates(len(table["count"]))
    squares = np.nan_to_num(table["variance"][tried]) * (counts - 1)
    estimates.add_summaries(tried, counts, np.c_[sign * table["mean"][tried], squares].ravel())
    if "skewness" in table:
        with np.errstate(over="ignore", invalid="ignore"):
            cubes = table["skewness"][tried] * squares**1.5 / np.sqrt(counts)
        estimates.cubes[tried] = sign * cubes
    return estimates
