"""Tries a model briefly: whether it runs, varies and repeats, and what it costs."""

import secrets
import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from .._native.estimates import Estimates
from ..checks.audit import AuditEntry, Repeat, no_variation, noise, not_repeatable
from ..checks.effect import EffectCheck
from ..checks.new_processes import in_fresh_processes
from ..core.arrays import Floats, Integers, make_requests, take_rows
from ..core.observations import Outcome
from ..core.plain import plain
from ..core.streams import Key, Stream, stream_ids
from ..core.work import NO_FUNCTIONS
from ..designs.factors import levels_of
from ..engines.local import LocalEngine
from ..ledger.failures import FailureLog
from ..models.problem import Problem
from ..models.programs.start_up import start_seconds
from ..models.user_problem import UserProblem
from ..options.outputs import sources_of
from ..options.settings import Settings
from ..procedures import build_procedure, situation_of
from ..process.interrupts import guard
from ..results.warnings import Caveat, has
from .baseline import find_baseline
from .job import with_direction
from .preparing import demands_of, problem_for
from .supervisor import timeouts_of

SECONDS = 1.0  # for each of its three steps, if the model is quick enough
MOST_SURVEYED, COMPARED, MOST_EACH, MOST_AGAIN = 200, 8, 200, 40
LEVELS_SHOWN, NEIGHBOURS_A_FACTOR, MOST_NEIGHBOURS = 6, 150, 6000
FEWEST_STREAMS = 10  # for any confidence in what common random numbers gain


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
    #: For each column: its number of `levels`, and the `first` and `last` of them.
    factors: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: For a space: its `factors` and `constraints`. The designs are then a random sample of it.
    space: dict[str, Any] | None = None
    #: For a space: each branch's `constraint` and `condition`, and the `share` of designs in it.
    branches: list[dict[str, Any]] = field(default_factory=list)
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
        self._settings, seed = with_direction(settings), settings.selection.seed
        self._key = Key(secrets.randbits(32) if seed is None else seed, common=True)
        self._seen: list[AuditEntry] = []
        self._seconds: list[tuple[float, int]] = []
        self._failures = FailureLog()
        self.findings: Findings | None = None
        #: The budget that is left for the selection, beside any comparison with a baseline.
        self.selection_budget = 0

    def run(self) -> Findings:
        settings = self._settings
        with guard.watching(0, timeouts_of(settings.model), settings.job.deadline()):
            demands = demands_of(settings, None)._replace(
                keeps_failed=False, first_designs=MOST_SURVEYED
            )
            problem = problem_for(settings, demands)
            procedure = build_procedure(
                settings.procedure, situation_of(problem, settings.procedure, 1)
            )
            budget = procedure.split.whole if procedure.traits.fixed_budget else None
            self.selection_budget = procedure.budget // procedure.group
            self._limits = procedure.goal.limits
            names = [demands.objective or "", *demands.outputs]
            self._objective, *self._needed = sources_of(names, demands.summaries)
            self.findings = found = Findings(problem.name, problem.k, budget, self._key.seed)
            found.warnings += problem.warnings
            found.factors = {name: _levels(one) for name, one in problem.designs().items()}
            if problem.drawer:
                found.space = problem.drawer.space.description()
                found.branches = _branches(problem)
                _add_neighbours(problem, self._key)
            wanted = settings.procedure.baseline
            baseline = None if wanted is None else find_baseline(wanted, problem, searched=False)
            problem.start(NO_FUNCTIONS, guard.check)
            try:
                self._examine(problem, found)
                if baseline and baseline.row is None:  # which a run would first try at its very end
                    problem.add_designs(baseline.columns, stream_ids(baseline.columns))
                    self._observe(problem, np.array([problem.k - 1]), 0, 1)
            finally:
                found.outputs = problem.output_names()
                found.failure_messages = self._failures.groups()
        return found

    def _examine(self, problem: Problem, found: Findings) -> None:
        designs, values = self._survey(problem)
        sign = 1 if self._settings.selection.minimize else -1
        # It is among the best designs that sharing random numbers has to pay.
        broken = np.zeros(len(designs))
        for limit in (x for x in self._limits if x.output in (self._objective, *self._needed)):
            row = 1 + self._needed.index(limit.output) if limit.output in self._needed else 0
            broken += limit.sign * (values[row] - limit.bound) > 0
        best = np.lexsort((sign * values[0], broken))[: self._designs_compared()]
        each = max(2, self._fits(MOST_EACH * len(best)) // len(best)) - (self._cost() > 30)
        again = self._observe(problem, designs[best], 1, each)
        tables = np.concatenate([values[:, best, None], again], axis=2)
        tables = tables[:, :, ~np.isnan(tables[0]).any(axis=0)]

        deviations = [_deviation(table) for table in tables]
        names = [self._objective or next(iter(problem.output_names()), "mean")]
        varied = [place for place, deviation in enumerate(deviations) if deviation > 0]
        found.varying = [[*names, *self._needed][place] for place in varied]
        found.varies, found.designs_tried = bool(varied), len(designs)
        found.seconds_per_observation = self._cost()
        if varied and len(best) > 1 and tables.shape[2] > 2:  # the output that gains least counts
            gains = (_crn_gain(tables[place], self._key) for place in varied)
            found.crn_variance_ratio, found.crn_variance_interval = max(gains)

        repeats = []
        if self._settings.model.audit and self._seen:
            # Backwards, so that state which the model keeps would show.
            step = max(1, len(self._seen) // max(2, self._fits(MOST_AGAIN)))
            entries = self._seen[::-step][: max(2, self._fits(MOST_AGAIN))]
            repeats = in_fresh_processes(problem, self._key, [entries[::2], entries[1::2]])
        found.calls = len(self._seen) + len(repeats)
        warning = not_repeatable(problem, repeats, deviations[0])
        if repeats and self._needed and not warning:
            warning = self._others_repeat(problem, designs[::-1], values[:, ::-1], deviations)
            found.calls = len(self._seen) + len(repeats)
        if warning:
            found.warnings.append(warning)
        elif max(deviations) == 0 and self._seen:
            found.calls += 2
            if not self._draws(problem):
                found.warnings.append(no_variation())
        found.repeatable = warning is None if repeats else None
        if isinstance(problem, UserProblem):
            self._check_effect(problem, found, designs, differ=bool(np.ptp(values, axis=1).any()))

    def _others_repeat(
        self, problem: Problem, designs: Integers, values: Floats, deviations: list[float]
    ) -> Caveat | None:
        """Compute some first observations again, to compare the outputs besides the objective."""
        designs = designs[: max(2, self._fits(MOST_AGAIN))]
        again = self._observe(problem, designs, 0, 1)[:, :, 0]
        for row, name in enumerate(self._needed, 1):
            pairs = zip(designs.tolist(), values[row].tolist(), again[row].tolist(), strict=False)
            repeats = [Repeat(AuditEntry(design, 0, True, x, 0), y, 0) for design, x, y in pairs]
            if warning := not_repeatable(problem, repeats, deviations[row], name):
                return warning
        return None

    def _designs_compared(self) -> int:
        return 2 if self._fits(30) < 30 else 4 if self._fits(400) < 400 else COMPARED

    def _check_effect(
        self, problem: UserProblem, found: Findings, designs: Integers, differ: bool
    ) -> None:
        engine = LocalEngine(work=problem)
        engine.book(0, self._cost(), 1)
        effect = EffectCheck(problem, engine, self._key)
        unused, read = problem.unused_columns(), problem.explanation.get("columns_read")
        if not differ or unused == list(found.factors):
            found.warnings += effect.warnings(designs[:1].tolist())
        if unused is None and read is not None:
            unused = [name for name in found.factors if name not in read]
        # Even a column that is handed over or read may be ignored.
        if differ and self._fits(24) == 24:
            unused = [
                *(unused or ()),
                *effect.columns_without_effect(time.monotonic() + 2 * SECONDS),
            ]
        elif has(found.warnings, "no-effect"):
            unused = list(found.factors)
        found.unused_columns = list(dict.fromkeys(unused or ()))
        found.calls = found.calls + effect.calls
        if problem.is_program:
            found.program = problem.explanation
            times = [seconds / calls for seconds, calls in self._seconds[1:]]
            if not problem.blueprint.options.persistent and "command" in found.program:
                found.program["start_seconds"] = start_seconds(found.program["command"])
                found.program["even_times"] = len(times) > 1 and min(times) > 0.8 * float(
                    np.median(times)
                )

    def _survey(self, problem: Problem) -> tuple[Integers, Floats]:
        """Observe designs all over the table once each, starting at its ends.

        The values have a row for the objective, and one for each other output that the run needs.
        """
        shares = [0, 1, *(np.arange(1, 4 * MOST_SURVEYED) * 0.618034 % 1)]
        spread = list(dict.fromkeys(round(share * (problem.k - 1)) for share in shares))
        values: list[Floats] = []
        for design in spread[:MOST_SURVEYED]:
            if len(self._seen) >= 2 and len(values) >= self._fits(MOST_SURVEYED):
                break
            # One call shows how a program is run and read. All show what a function reads.
            watched = isinstance(problem, UserProblem) and not (
                problem.is_program and problem.explanation
            )
            with cast(UserProblem, problem).explaining() if watched else nullcontext():
                values.append(self._observe(problem, np.array([design]), 0, 1)[:, 0, 0])
        self._failures.require_success()
        kept = np.flatnonzero(~np.isnan(values)[:, 0])
        return np.array(spread)[kept], np.array(values)[kept].T

    def _observe(self, problem: Problem, designs: Integers, first: int, each: int) -> Floats:
        """Return a table of designs and observations, for the objective and each other output."""
        guard.check()
        started = time.perf_counter()
        results = problem.observe(self._key, make_requests(designs, first, each))
        values = results.values.reshape(-1, each)
        self._seconds.append((time.perf_counter() - started, values.size))
        failures, seen = results.failures, len(self._seen)
        failed = {one[:2] for one in failures}
        for design, row in zip(designs.tolist(), values.tolist(), strict=True):
            made = (AuditEntry(design, first + n, True, x, 0) for n, x in enumerate(row))
            self._seen += [one for one in made if one[:2] not in failed and not np.isnan(one.value)]
        for failure in failures:
            self._failures.add(failure)
        self._failures.watch(
            failures,
            len(self._seen) > seen or any(one.outcome == Outcome.RECOVERED for one in failures),
        )
        others = (results.outputs.get(name, results.values * np.nan) for name in self._needed)
        return np.array([results.values, *others]).reshape(-1, *values.shape)

    def _cost(self) -> float:
        """Return an observation's seconds, without the first call, which may import and compile."""
        seconds, calls = np.sum(self._seconds[1:] or self._seconds, axis=0)
        return float(seconds / calls)

    def _fits(self, most: int) -> int:
        return min(most, int(SECONDS / self._cost()))

    def _draws(self, problem: Problem) -> bool:
        """Say whether a model that didn't vary may only have a rare event."""
        if problem.is_program:
            return len({one.value for one in self._seen}) == 1
        rows = problem.audit(self._key, np.array([[self._seen[-1].design, 0, 2]])).reshape(2, 2)
        return bool(rows[0, 1] != rows[1, 1])


def _deviation(table: Floats) -> float:
    """Return the usual standard deviation within the rows, of which any value may be missing."""
    estimates = Estimates(len(table))
    for place, row in enumerate(table):
        estimates.add_to(place, row[~np.isnan(row)])
    return noise(estimates)


def _branches(problem: Problem) -> list[dict[str, Any]]:
    drawer = problem.drawer
    shares = drawer.shares(drawer.space.points(problem.designs())).tolist()
    return [
        {"constraint": source, "condition": str(mark), "share": share}
        for (source, mark), share in zip(drawer.branches.marks, shares, strict=True)
    ]


def _add_neighbours(problem: Problem, key: Key) -> None:
    """Add designs of a space that differ from others in one factor, to show its effect."""
    table, rng = problem.designs(), key.generator(Stream.PAIRINGS)
    size = min(NEIGHBOURS_A_FACTOR * len(table), MOST_NEIGHBOURS)
    bases, donors = rng.integers(problem.k, size=(2, size))
    changed = np.arange(len(bases)) % len(table)
    near = {
        name: column[np.where(changed == place, donors, bases)]
        for place, (name, column) in enumerate(table.items())
    }
    near, space = take_rows(near, problem.drawer.contains(near)), problem.drawer.space
    near = space.columns(space.points(near))  # in which a factor that doesn't apply is None
    problem.add_designs(near, stream_ids(near))


def _levels(column: Any) -> dict[str, Any]:
    numbers, count = levels_of(column)
    examples = np.empty(count, np.int64)
    examples[numbers] = np.arange(len(numbers))
    first, last = (plain(column[part]) for part in (examples[:LEVELS_SHOWN], examples[-1:]))
    return {"levels": count, "first": first, "last": last[0]}


def _crn_gain(table: Floats, key: Key) -> tuple[float, tuple[float, float]]:
    """Return the share of a difference's variance that is left, with a 90% bootstrap interval.

    `table` has a row for each design and a column for each stream. Both are resampled, since the
    share depends as much on which designs are compared as on luck.
    """
    if not (table := table[:, ~np.isnan(table).any(axis=0)]).size:
        return 1.0, (0.0, 2.0)
    rng, streams = key.generator(Stream.PAIRINGS), table.shape[1]

    def share(some: Floats, pairs: Integers) -> float:
        variances = some.var(axis=1)
        apart = (variances[1:] + variances[:-1])[pairs].sum()
        return float(np.diff(some, axis=0).var(axis=1)[pairs].sum() / apart) if apart else 1.0

    pairs = np.arange(len(table) - 1)
    shares = [
        share(table[:, rng.integers(streams, size=streams)], rng.choice(pairs, len(pairs)))
        for _ in range(200)
    ]
    low, high = np.percentile(shares, [5, 95]).tolist()
    ratio = share(table, pairs)
    if streams < FEWEST_STREAMS and ratio > 1e-3:  # the bootstrap is far too sure of so few
        low, high = min(low, ratio / 5), max(high, min(5 * ratio, 2))
    return ratio, (min(low, ratio), max(high, ratio))
