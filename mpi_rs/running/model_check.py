"""Tries a model briefly: whether it runs, varies and repeats, and what it costs."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np

from .._native.estimates import Estimates
from ..checks.audit import AuditEntry, Repeat, no_variation, not_repeatable
from ..checks.crn_gain import crn_gain
from ..checks.effect import EffectCheck
from ..checks.new_processes import in_fresh_processes
from ..checks.trial import MOST_SURVEYED, STEP_SECONDS, Survey, Trial
from ..core.arrays import Floats, Integers, take_rows
from ..core.plain import plain
from ..core.streams import Key, Stream, stream_ids
from ..core.work import NO_FUNCTIONS
from ..designs.factors import levels_of
from ..engines.local import LocalEngine
from ..models.problem import Problem
from ..models.programs.start_up import start_seconds
from ..models.user_problem import UserProblem
from ..noise.sample import usual_deviation
from ..options.outputs import Limit, sources_of
from ..options.settings import Settings
from ..procedures import build_procedure, situation_of
from ..process.interrupts import deadline_after, guard
from ..results.warnings import Caveat, has
from ..selection.baseline import find_baseline
from .preparing import demands_of, problem_for, with_direction
from .supervisor import timeouts_of

MOST_COMPARED = 8  # leading designs, which are observed on shared streams
MOST_EACH = 200  # further observations of each of those
VERY_SLOW_SECONDS = 30  # an observation, from which each of those gets one fewer
MOST_AGAIN = 40  # observations that are computed a second time
FEWEST_FOR_EFFECTS = 24  # observations that must be affordable, to look for each column's effect
NEIGHBOURS_A_FACTOR = 150  # designs that are added to a space, to show the factor's effect
MOST_NEIGHBOURS = 6000  # bounds those in a space of many factors
LEVELS_SHOWN = 6  # of a column, besides its last


class Levels(TypedDict):
    """A column's number of levels, the first few of them, and the last."""

    levels: int
    first: list[Any]
    last: Any


class BranchShare(TypedDict):
    """A branch of a space's constraint, and the share of the drawn designs that are in it."""

    constraint: str
    condition: str
    share: float


@dataclass
class Findings:
    problem: str
    k: int
    budget: int | None
    seed: int
    calls: int = 0
    designs_tried: int = 0
    repeatable: bool | None = None
    varies: bool | None = None
    seconds_per_observation: float | None = None
    #: The variance of a difference between designs with --crn, over that without.
    crn_variance_ratio: float | None = None
    #: The range in which that ratio probably lies.
    crn_variance_interval: tuple[float, float] | None = None
    factors: dict[str, Levels] = field(default_factory=dict)
    #: For a space: its `factors` and `constraints`. The designs are then a random sample of it.
    space: dict[str, Any] | None = None
    branches: list[BranchShare] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    #: For a program: how one observation was run and read, and what starting it takes.
    program: dict[str, Any] | None = None
    outputs: list[str] = field(default_factory=list)
    #: Of the outputs that the run needs, those that varied. A bare number is called "mean".
    varying: list[str] = field(default_factory=list)
    failure_messages: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)


class Check:
    """A short trial of a model, under common random numbers so that their gain shows too."""

    def __init__(self, settings: Settings) -> None:
        self._settings = with_direction(settings)
        seed = settings.selection.seed
        if seed is None:
            seed = secrets.randbits(32)
        self._key = Key(seed, common=True)
        #: These are filled in step by step, so they show how far a failing model got.
        self.findings: Findings | None = None
        #: The budget that is left for the selection, beside any comparison with a baseline.
        self.selection_budget = 0

    def run(self) -> Findings:
        settings = self._settings
        with guard.watching(0, timeouts_of(settings.model), deadline_after(settings.job.walltime)):
            demands = demands_of(settings, None)
            demands = demands._replace(keeps_failed=False, first_designs=MOST_SURVEYED)
            problem = problem_for(settings, demands)
            procedure = build_procedure(
                settings.procedure, situation_of(problem, settings.procedure, 1)
            )
            budget = procedure.split.whole if procedure.traits.fixed_budget else None
            self.selection_budget = procedure.budget // procedure.group

            found = Findings(problem.name, problem.k, budget, self._key.seed)
            self.findings = found
            _describe_designs(problem, found)
            if problem.drawer:
                _add_neighbours(problem, self._key)
            baseline = None
            if settings.procedure.baseline is not None:
                baseline = find_baseline(settings.procedure.baseline, problem, searched=False)

            outputs = sources_of([demands.objective or "", *demands.outputs], demands.summaries)
            trial = Trial(problem, self._key, outputs)
            problem.start(NO_FUNCTIONS, guard.check)
            try:
                self._examine(trial, procedure.goal.limits, found)
                if baseline and baseline.row is None:  # which a run would first try at its very end
                    problem.add_designs(baseline.columns, stream_ids(baseline.columns))
                    trial.observe(np.array([problem.k - 1]), first=0, each=1)
            finally:
                found.outputs = problem.output_names()
                found.failure_messages = trial.failures.groups()
        return found

    def _examine(self, trial: Trial, limits: Sequence[Limit], found: Findings) -> None:
        survey = trial.survey()
        # It is among the best designs that sharing random numbers has to pay.
        leaders = self._best_first(trial, survey, limits)[: _designs_compared(trial)]
        tables = _observe_further(trial, survey, leaders)
        found.designs_tried = len(survey.designs)
        found.seconds_per_observation = trial.seconds_each()
        deviations = [_deviation(table) for table in tables]
        _note_variation(trial, tables, deviations, found)

        repeats = _repeat_in_new_processes(trial) if self._settings.model.audit else []
        _judge_repeats(trial, survey, repeats, deviations, found)
        if isinstance(trial.problem, UserProblem):
            _check_effect(trial.problem, trial, survey, found)
            if trial.problem.is_program:
                _describe_program(trial.problem, trial, found)

    def _best_first(self, trial: Trial, survey: Survey, limits: Sequence[Limit]) -> Integers:
        """Order the survey's places by how many limits they broke, and then by the objective."""
        limits_broken = np.zeros(len(survey.designs))
        for limit in limits:
            if limit.output in trial.outputs:
                values = survey.values[trial.outputs.index(limit.output)]
                limits_broken += limit.sign * (values - limit.bound) > 0
        objective = survey.values[0]
        costs = objective if self._settings.selection.minimize else -objective
        return np.lexsort((costs, limits_broken))


def _describe_designs(problem: Problem, found: Findings) -> None:
    found.warnings += problem.warnings
    found.factors = {name: _levels(column) for name, column in problem.designs().items()}
    if drawer := problem.drawer:
        found.space = drawer.space.description()
        shares = drawer.shares(drawer.space.points(problem.designs())).tolist()
        found.branches = [
            BranchShare(constraint=source, condition=str(mark), share=share)
            for (source, mark), share in zip(drawer.branches.marks, shares, strict=True)
        ]


def _levels(column: Any) -> Levels:
    level_of_row, count = levels_of(column)
    row_of_level = np.empty(count, np.int64)
    row_of_level[level_of_row] = np.arange(len(column))
    first = plain(column[row_of_level[:LEVELS_SHOWN]])
    (last,) = plain(column[row_of_level[-1:]])
    return Levels(levels=count, first=first, last=last)


def _add_neighbours(problem: Problem, key: Key) -> None:
    """Add designs of a space that differ from others in one factor, to show its effect."""
    table = problem.designs()
    size = min(NEIGHBOURS_A_FACTOR * len(table), MOST_NEIGHBOURS)
    # Each is a copy of its base, with one factor's level taken from its donor.
    bases, donors = key.generator(Stream.PAIRINGS).integers(problem.k, size=(2, size))
    changed_factor = np.arange(size) % len(table)
    near = {
        name: column[np.where(changed_factor == factor, donors, bases)]
        for factor, (name, column) in enumerate(table.items())
    }
    near = take_rows(near, problem.drawer.contains(near))
    space = problem.drawer.space
    near = space.columns(space.points(near))  # in which a factor that doesn't apply is None
    problem.add_designs(near, stream_ids(near))


def _designs_compared(trial: Trial) -> int:
    """A slow model's few observations go to fewer designs, so that each has several."""
    affordable = trial.affordable(400)
    if affordable < 30:
        return 2
    if affordable < 400:
        return 4
    return MOST_COMPARED


def _observe_further(trial: Trial, survey: Survey, places: Integers) -> Floats:
    """Return observations of some of the survey's designs, by output, design and stream.

    A stream on which one of them has no objective is left out.
    """
    each = max(2, trial.affordable(MOST_EACH * len(places)) // len(places))
    if trial.seconds_each() > VERY_SLOW_SECONDS:
        each -= 1
    further = trial.observe(survey.designs[places], first=1, each=each)
    tables = np.concatenate([survey.values[:, places, None], further], axis=2)
    complete = ~np.isnan(tables[0]).any(axis=0)
    return tables[:, :, complete]


def _deviation(table: Floats) -> float:
    """Return the usual standard deviation within the rows, of which any value may be missing."""
    estimates = Estimates(len(table))
    for place, row in enumerate(table):
        estimates.add_to(place, row[~np.isnan(row)])
    return usual_deviation(estimates)


def _note_variation(trial: Trial, tables: Floats, deviations: list[float], found: Findings) -> None:
    """Note which outputs vary, and how much of that common random numbers would cancel."""
    names = list(trial.outputs)
    if not names[0]:
        names[0] = next(iter(trial.problem.output_names()), "mean")
    varied = [output for output, deviation in enumerate(deviations) if deviation > 0]
    found.varying = [names[output] for output in varied]
    found.varies = bool(varied)

    _, designs, streams = tables.shape
    if varied and designs > 1 and streams > 2:
        # The output that gains least counts, which is the one with the largest ratio.
        gain = max(crn_gain(tables[output], trial.key) for output in varied)
        found.crn_variance_ratio = gain.variance_ratio
        found.crn_variance_interval = gain.interval


def _repeat_in_new_processes(trial: Trial) -> list[Repeat]:
    if not trial.seen:
        return []
    count = max(2, trial.affordable(MOST_AGAIN))
    step = max(1, len(trial.seen) // count)
    entries = trial.seen[::-step][:count]  # backwards, so that state which the model keeps shows
    return in_fresh_processes(trial.problem, trial.key, [entries[::2], entries[1::2]])


def _judge_repeats(
    trial: Trial, survey: Survey, repeats: list[Repeat], deviations: list[float], found: Findings
) -> None:
    """Warn of a model that doesn't repeat, or else of one that never varies."""
    found.calls = len(trial.seen) + len(repeats)
    warning = not_repeatable(trial.problem, repeats, deviations[0])
    if repeats and not warning and len(trial.outputs) > 1:
        warning = _repeat_other_outputs(trial, survey, deviations)
        found.calls = len(trial.seen) + len(repeats)
    if warning:
        found.warnings.append(warning)
    elif max(deviations) == 0 and trial.seen:
        found.calls += 2
        if not _may_have_rare_event(trial):
            found.warnings.append(no_variation())
    if repeats:
        found.repeatable = warning is None


def _repeat_other_outputs(trial: Trial, survey: Survey, deviations: list[float]) -> Caveat | None:
    """Compute the survey's end again, backwards, to compare the outputs besides the objective."""
    count = max(2, trial.affordable(MOST_AGAIN))
    designs = survey.designs[::-1][:count]
    before = survey.values[:, ::-1][:, :count]
    again = trial.observe(designs, first=0, each=1)[:, :, 0]
    for output, name in enumerate(trial.outputs[1:], 1):
        rows = zip(designs.tolist(), before[output].tolist(), again[output].tolist(), strict=True)
        repeats = []
        for design, old, new in rows:
            first = AuditEntry(design, number=0, common=True, value=old, worker=0)
            repeats.append(Repeat(first, new, mark=0))
        if warning := not_repeatable(trial.problem, repeats, deviations[output], name):
            return warning
    return None


def _may_have_rare_event(trial: Trial) -> bool:
    """Say whether a model that didn't vary may be random all the same."""
    if trial.problem.is_program:  # whose draws can't be seen
        return len({entry.value for entry in trial.seen}) == 1
    two_observations = np.array([[trial.seen[-1].design, 0, 2]])
    _, marks = trial.problem.audit(trial.key, two_observations).reshape(2, 2).T
    return bool(marks[0] != marks[1])  # they differ if it drew from its streams


def _check_effect(problem: UserProblem, trial: Trial, survey: Survey, found: Findings) -> None:
    """Warn of a model that ignores its design, and list the columns that it doesn't use."""
    engine = LocalEngine(work=problem)
    engine.book(0, trial.seconds_each(), 1)
    effect = EffectCheck(problem, engine, trial.key)
    columns = list(found.factors)
    designs_differ = bool(np.ptp(survey.values, axis=1).any())
    unused = problem.unused_columns()
    read = problem.explanation.get("columns_read")
    if not designs_differ or unused == columns:
        found.warnings += effect.warnings(survey.designs[:1].tolist())

    if unused is None:
        unused = [] if read is None else [name for name in columns if name not in read]
    # Even a column that is handed over or read may be ignored.
    if designs_differ and trial.affordable(FEWEST_FOR_EFFECTS) == FEWEST_FOR_EFFECTS:
        deadline = time.monotonic() + 2 * STEP_SECONDS
        unused = [*unused, *effect.columns_without_effect(deadline)]
    elif has(found.warnings, "no-effect"):
        unused = columns
    found.unused_columns = list(dict.fromkeys(unused))
    found.calls += effect.calls


def _describe_program(problem: UserProblem, trial: Trial, found: Findings) -> None:
    program = problem.explanation
    found.program = program
    if not problem.blueprint.options.persistent and "command" in program:
        program["start_seconds"] = start_seconds(program["command"])
        program["even_times"] = trial.has_even_times()
