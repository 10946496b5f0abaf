"""The `check` command."""

import itertools
import math
import os
import shlex
from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from typing import Any

from ..errors import SimulatorError
from ..options.settings import Settings, is_space, read_settings
from ..procedures import procedure_class
from ..reports.charts import shortened
from ..reports.formatting import printable, range_words, table, warning_lines, wrapped
from ..results.warnings import has
from ..running.earlier.continuation import with_inherited
from ..running.model_check import Check, Findings
from ..running.preparing import minding_own_names
from ..running.progress import clock
from .commands import Answer, Job

WORTHWHILE_RATIO = 0.5
# A run of over twice this time, which is longer if few observations fit in it, gets a time budget.
LONG_SECONDS, FEWEST_OBSERVATIONS = 3600, 100
MOST_FACTORS, MOST_LINES, MOST_BRANCHES, LONGEST_CONSTRAINT = 30, 12, 24, 300
WORTH_SAVING_SECONDS = 0.005  # of an observation, below which starting the program hardly matters
BUDGET_FOR_A_SPACE = 5000  # that is advised if none is given
USEFUL_SHARE = 0.9  # of the workers' time
# What no number of workers shortens: starting the ranks, and rank 0's own work. The benchmark's
# sections `start-up` and `main-job` measure it.
JOB_SECONDS, JOB_SECONDS_A_DESIGN = 0.7, 1.5e-6


def check(options: dict[str, Any], job: Job) -> Answer:
    return minding_own_names(partial(_check, options, job))


def _check(options: dict[str, Any], job: Job, own_names: Collection[str]) -> Answer:
    ends = any(options.get(name) for name in ("budget", "time_budget", "until_sure"))
    unset = is_space(options.get("designs")) and not ends
    assumed: dict[str, Any] = {"budget": BUDGET_FOR_A_SPACE} if unset else {}
    settings = read_settings(assumed | with_inherited(options), "run", own_names)
    trial = Check(settings)
    try:
        found = trial.run()
    except SimulatorError as error:
        blank = trial.findings or Findings("", 0, None, 0)
        advice = "Fix the model, and check again. If it only fails now and then, add --retries."
        error.result = Answer("The model failed.", asdict(blank) | {"advice": advice}, 1)
        raise
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    times = _expected_seconds(found, sorted({1, cores, 40}))
    words = job.words + ["--budget", str(BUDGET_FOR_A_SPACE)] * unset
    advice = _advice(found, settings, words, cores)
    hints = _hints(found, settings)
    size = f"a space of {len(found.factors)} factors" if found.space else f"{found.k:,} designs"
    lines = [f"{printable(found.problem)}: {size}", ""]
    lines += [*table(_factor_rows(found), left=3), "", *_branch_lines(found)]
    lines += _program_lines(found)
    lines += [*table(_rows(found, times), left=2), ""]
    lines += [line for hint in hints for line in (*wrapped([hint]), "")]
    lines += [*wrapped(warning_lines(found.warnings)), ""] if found.warnings else []
    data = asdict(found) | {"expected_seconds": times, "hints": hints, "advice": advice}
    unsound = found.repeatable is False or has(found.warnings, "no-effect")
    return Answer("\n".join([*lines, advice]), data, int(unsound))


def _factor_rows(found: Findings) -> list[tuple[str, str, str]]:
    rows = []
    for name, one in list(found.factors.items())[:MOST_FACTORS]:
        more = ["...", one["last"]] if one["levels"] > len(one["first"]) else []
        listed = ", ".join(str(level)[:30] for level in (*one["first"], *more))
        rows.append((name, f"{one['levels']:,} level{'s' * (one['levels'] > 1)}", listed))
    rest = len(found.factors) - len(rows)
    if found.space:
        rows = [(name, *range_words(found.space["factors"][name])) for name, _, _ in rows]
    rows += [("...", f"{rest:,} more columns", "")] * bool(rest)
    constraints = (found.space or {}).get("constraints", ())
    return rows + [("constraint", "", shortened(text, LONGEST_CONSTRAINT)) for text in constraints]


def _branch_lines(found: Findings) -> list[str]:
    """Return the share of the drawn designs in each branch. Those with none are always shown."""
    branches = sorted(enumerate(found.branches), key=lambda pair: pair[1]["share"] > 0)
    rows, last = [("branches of", "designs with", "share")], None
    for _, branch in sorted(branches[:MOST_BRANCHES], key=lambda pair: pair[0]):
        source = shortened(branch["constraint"], 40) * (branch["constraint"] != last)
        share = _share(branch["share"]) if branch["share"] else "none"
        rows.append((source, shortened(branch["condition"], 40), share))
        last = branch["constraint"]
    rows += [("...", f"{len(branches) - MOST_BRANCHES:,} more", "")] * (
        len(branches) > MOST_BRANCHES
    )
    return [*table(rows, left=2), ""] * bool(branches)


def _program_lines(found: Findings) -> list[str]:
    if not (program := found.program):
        return []
    rows = [
        ("it is run as", program["command"]),
        *[("and is sent", program.get("sent"))] * ("sent" in program),
    ]
    for file, lines in program.get("templates", {}).items():
        rows += [(f"{file}, line {n}", line[:150]) for n, line in list(lines.items())[:MOST_LINES]]
        rows += [(file, f"and {len(lines) - MOST_LINES:,} more lines")] * (len(lines) > MOST_LINES)
    rows += [
        (f"{name or 'the answer'} is read from", line) for name, line in program["read"].items()
    ]
    others = program.get("other_answers", [])
    width = max((len(line) for line, _ in others), default=0)
    rows += [
        ("not read" * (not place), f"{line:<{width}}   (for that: {option})")
        for place, (line, option) in enumerate(others)
    ]
    return [*table(rows, left=2), ""]


def _hints(found: Findings, settings: Settings) -> list[str]:
    hints, program, model = [], found.program or {}, settings.model
    if unused := found.unused_columns:
        which = f"the column{'s' * (len(unused) > 1)} {printable(', '.join(unused))}"
        hints.append(
            f"Nothing seems to use {which}. That is fine for a label, but not for a factor."
        )
    if large := program.get("worth_linking"):
        options = shlex.join(word for name in large for word in ("--link", name))
        hints.append(
            f"Every observation copies {sum(large.values()) / 1e6:,.0f} MB. If the program only "
            f"reads that, add {printable(options)}."
        )
    seconds, start = found.seconds_per_observation or 0, program.get("start_seconds")
    saving = "With --persistent it would be started once, and answer one line for each observation."
    if seconds > WORTH_SAVING_SECONDS and not (model.template or model.result_file or model.stdin):
        if start and start > seconds / 2:
            hints.append(f"Starting the program takes most of its time. {saving}")
        elif program.get("even_times") and not large:
            hints.append(
                f"All calls took about equally long, so much of it may be start-up. {saving}"
            )
    return hints


def _expected_seconds(found: Findings, workers: list[int]) -> dict[int, float]:
    if not (found.budget and found.seconds_per_observation):
        return {}
    alone = found.budget * found.seconds_per_observation
    fixed = JOB_SECONDS + JOB_SECONDS_A_DESIGN * found.k
    return {
        n: alone / max(1, USEFUL_SHARE * min(n, found.budget)) + fixed * (n > 1) for n in workers
    }


def _rows(found: Findings, times: dict[int, float]) -> list[tuple[str, str]]:
    seconds, ratio = found.seconds_per_observation or 0, found.crn_variance_ratio
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    gain = "not measured"
    if ratio is not None:
        low, high = found.crn_variance_interval or (ratio, ratio)
        gain = f"leaves {_share(ratio)} of the variance of a difference between designs"
        if high > 0.1 and (high > 3 * low or low < WORTHWHILE_RATIO < high):
            gain = f"can't tell: it leaves {_share(low)} to {_share(high)} of the variance"
    varying = ", ".join(found.varying)
    repeats = {True: "yes, in new processes", False: "NO", None: "not tried (--no-audit)"}
    rows = [
        ("runs", f"yes: {found.calls:,} calls, on {found.designs_tried:,} designs"),
        ("outputs", ", ".join(found.outputs) or "one number"),
        (
            "varies",
            f"yes{f', in {varying}' * bool(found.outputs)}"
            if found.varies
            else "NO"
            if has(found.warnings, "no-variation")
            else "not in these calls",
        ),
        ("repeats", repeats[found.repeatable]),
        ("an observation", f"{float(f'{scale * seconds:.2g}'):g} {unit}"),
        ("shared luck", gain),
        *(
            ("failed tries", f"{one['count']:,} x {one['message']}")
            for one in found.failure_messages[:5]
        ),
    ]
    each = ", ".join(f"{clock(t)} on {n} worker{'s' * (n > 1)}" for n, t in times.items())
    return rows + [(f"{found.budget:,} observations", f"about {each}")] if times else rows


def _share(ratio: float) -> str:
    return f"{ratio:.0%}" if ratio >= 0.01 else "under 1%"


def _advice(found: Findings, settings: Settings, words: list[str], cores: int) -> str:
    if found.warnings:
        return "Mend what the warning names, and check again."
    options, ratio = settings.procedure, found.crn_variance_ratio
    harmless = (found.crn_variance_interval or (0, 0))[1] < 1
    more = []
    said = ""
    seconds = _expected_seconds(found, [workers := settings.job.workers or cores]).get(workers, 0)
    fitting = max(
        LONG_SECONDS, FEWEST_OBSERVATIONS * (found.seconds_per_observation or 0) / workers
    )
    if seconds > 2 * fitting and not options.time_budget:
        hours, name = math.ceil(fitting / 3600), options.procedure
        said = f"That budget would take about {clock(seconds)} on this machine. "
        if not procedure_class(name).accepts.any_counts:
            said += "Lower it, use more workers, or give --time-budget and no --procedure. "
        else:
            said += f"The command below answers in {hours} h instead; give it as long as you have. "
            more = ["--time-budget", f"{hours}h"]
    allowed = not (options.left_open or procedure_class(options.procedure).accepts.objection_to_crn)
    if allowed and not options.crn and ratio is not None and ratio < WORTHWHILE_RATIO and harmless:
        more.append("--crn")
    names = (f"run{f'-{number}' * (number > 1)}.h5" for number in itertools.count(1))
    more += [] if settings.job.output else ["-o", next(x for x in names if not os.path.exists(x))]
    given = [word for word in words[1:] if word != "--json"]
    launcher = "" if settings.job.workers else f"mpiexec -n {cores + 1} "
    return f"{said}Next, run:\n  {launcher}python -m mpi_rs {shlex.join(given + more)}"
