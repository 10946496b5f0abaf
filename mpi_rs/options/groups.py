"""Every option, declared once for the command line, config files and Python keywords.

A part of the program is given only the group that it needs. A group's docstring is its heading
in --help.
"""

from dataclasses import dataclass
from typing import Any

from . import values
from .declaring import (
    INHERITED,
    MODEL,
    OBSERVATIONS,
    PROGRAM,
    REPEATS,
    RESULT,
    VARIES,
    option,
    switch,
)
from .outputs import as_texts

HEADLINE_PROBLEM = "flowline:s1=30,s2=30"
DEFAULT_BUDGET_PER_DESIGN = 100


@dataclass(frozen=True)
class ModelOptions:
    """the simulator"""

    simulator: Any = option(
        values.anything,
        "FILE.py:NAME",
        "your simulator; also MODULE:NAME",
        traits=OBSERVATIONS | MODEL,
    )
    command: str | None = option(
        values.text,
        "'PROGRAM {column} {seed}'",
        "an external program that prints its answer",
        traits=OBSERVATIONS | MODEL,
    )
    problem: str | None = option(
        values.text,
        "NAME[:key=value,...]",
        f"a built-in problem (default {HEADLINE_PROBLEM})",
        traits=OBSERVATIONS | VARIES,
    )
    objective: str | None = option(
        values.text,
        "NAME",
        "the output to optimise; also p95(NAME) or ratio(A, B)",
        traits=OBSERVATIONS | INHERITED | MODEL,
    )
    arguments: Any = option(
        values.arguments,
        "NAME=VALUE",
        "a fixed setting of the model; may repeat",
        traits=OBSERVATIONS | REPEATS | MODEL,
    )
    define: Any = option(
        values.definitions,
        "'cost=40*nurses'",
        "an output from factors, arguments and outputs; may repeat",
        traits=OBSERVATIONS | INHERITED | REPEATS | MODEL,
    )
    scenarios: Any = option(
        values.scenarios,
        "'busy:demand=1.1'",
        "try the winner and baseline with other arguments; may repeat",
        only="run",
        traits=RESULT | REPEATS,
    )
    audit: bool = option(
        values.flag, "", "don't compute a few observations again to see if they repeat", True
    )
    isolate: bool = switch(
        "run a Python model in a child, so that a crash is only a failure", traits=MODEL
    )
    persistent: bool = switch(
        "start the program once, and talk to it in lines of JSON", traits=PROGRAM
    )
    workdir: str | None = option(
        values.text, "FOLDER", "run the program in a fresh copy of this", traits=PROGRAM
    )
    template: Any = option(
        values.texts,
        "FILE",
        "a file in it whose {column} and {seed} are filled in",
        traits=OBSERVATIONS | PROGRAM | REPEATS,
    )
    result_file: str | None = option(
        values.text, "FILE", "a file in it that holds the answer", traits=OBSERVATIONS | PROGRAM
    )
    link: Any = option(
        values.texts,
        "FILE",
        "a file or subfolder in it to link, not copy",
        traits=PROGRAM | REPEATS,
    )
    stdin: str | None = option(
        values.text, "FILE", "a file in it to give as standard input", traits=OBSERVATIONS | PROGRAM
    )
    read: Any = option(
        values.patterns,
        "NAME=PATTERN",
        "an output is this regular expression's last match",
        traits=OBSERVATIONS | PROGRAM | REPEATS,
    )
    success_status: tuple[int, ...] | None = option(
        values.statuses, "0,10", "exit statuses that are no failure (default 0)", traits=PROGRAM
    )
    largest_seed: int | None = option(
        values.whole(1),
        "N",
        "{seed} is from 1 to N (default 2147483646)",
        traits=OBSERVATIONS | PROGRAM,
    )
    stuck_after: float = option(
        values.positive, "SECONDS", "give a silent worker's work to another (default 300)", 300
    )
    simulation_timeout: float | None = option(
        values.positive, "SECONDS", "fail when one observation takes longer", traits=MODEL
    )


@dataclass(frozen=True)
class TableOptions:
    """the table of designs"""

    designs: Any = option(
        values.anything, "FILE", "your designs, one a row: CSV, TSV or xlsx", traits=OBSERVATIONS
    )
    encoding: str | None = option(values.text, "NAME", "the table's encoding, if it needs saying")
    decimal: str | None = option(values.text, "MARK", "the table's decimal mark: . or ,")
    sheet: str | None = option(values.text, "NAME", "the worksheet that holds the table")
    header_line: int | None = option(values.whole(0), "N", "the table's header line; 0 for none")
    missing: str | None = option(
        values.any_text, "TEXT", "cells with this text, and empty ones, are None"
    )
    true_mean: str | None = option(
        values.text, "COLUMN", "the table's column of true means", only="study"
    )


@dataclass(frozen=True)
class ProcedureOptions:
    """the procedure and its budget"""

    procedure: Any = option(
        values.name_or_function,
        "NAME",
        "a name, or FILE.py:NAME (default: the run decides)",
        "efg++",
        traits=VARIES,
    )
    budget_per_design: float | None = option(
        values.positive, "C", "observations a design, on average (default 100)", traits=VARIES
    )
    budget: int | None = option(values.whole(1), "B", "observations in all", traits=VARIES)
    time_budget: float | None = option(
        values.duration, "TIME", "sample for 90s, 30m, 4h ..., and then select", only="run"
    )
    until_sure: bool = switch("stop once the selection is surely within --delta", traits=RESULT)
    asynchronous: bool = switch(
        "never wait for a round; the answer then depends on timing", traits=RESULT
    )
    top: int = option(values.whole(1), "M", "select the best M", 1, traits=RESULT | INHERITED)
    subject_to: tuple[str, ...] | None = option(
        as_texts,
        "'wait <= 2.5'",
        "a limit on an output's mean; may repeat",
        traits=RESULT | INHERITED | REPEATS,
    )
    baseline: Any = option(
        values.design,
        "'staff=6,speed=1.0'",
        "today's design, or its index: say how much better the winner is",
        only="run",
        traits=RESULT | INHERITED,
    )
    trade_off: Any = option(
        values.goals,
        "'cost:min,fill:max'",
        "find the designs that no other beats on all these outputs",
        traits=RESULT | INHERITED,
    )
    confirm: int | None = option(
        values.whole(2),
        "N",
        "fresh observations of each selected design, and of the baseline",
        only="run",
        traits=RESULT,
    )
    continue_from: Any = option(
        values.file_or_result, "FILE.h5", "add the budget to this run, finished or not", only="run"
    )
    start_from: Any = option(
        values.anything,
        "FILE",
        "designs to try first, and any results: a table, an export or a run",
        only="run",
    )
    crn: bool = switch(
        "whether designs share random numbers (default: the run decides)",
        traits=OBSERVATIONS | INHERITED,
    )
    factors: tuple[str, ...] | None = option(
        values.names, "A,B", "the columns that a search may learn from"
    )
    delta: float | None = option(values.positive, "D", "indifference zone, in the output's units")
    alpha: float | None = option(values.probability, "A", "error probability (default 0.05)")
    first_stage: int | None = option(
        values.whole(5, 10**6),
        "N",
        "observations a design to start kt (20), gsp (50), bi-pass (10)",
    )
    seeding_share: float | None = option(
        values.share, "SHARE", "seeding's share of the budget (default 0.2)", traits=VARIES
    )
    greedy_share: float | None = option(
        values.share, "SHARE", "the greedy phase's share (default 0.1)", traits=VARIES
    )
    groups: int | None = option(values.whole(1, 62), "G", "seeding groups (default: up to 11)")
    stage: int | None = option(values.whole(1), "M", "observations in a greedy stage, in all")
    batch: int | None = option(values.whole(1), "Z", "observations in a greedy stage, a worker")
    #: The names in the objective, limits and trade-off that stand for a percentile or a ratio. No
    #: command takes this: `read_settings` works it out.
    summaries: tuple[str, ...] | None = option(values.texts, "", "", only="none", traits=RESULT)
    #: Which of "procedure" and "crn" the user has left to `auto`. No command takes this either.
    left_open: tuple[str, ...] = option(values.texts, "", "", (), only="none")

    @property
    def has_budget(self) -> bool:
        """Whether any option says how long to sample."""
        return bool(self.budget or self.budget_per_design or self.time_budget or self.until_sure)


@dataclass(frozen=True)
class SelectionOptions:
    """the selection"""

    #: None leaves it to the problem.
    minimize: Any = option(values.flag, "", "smaller is better", traits=RESULT | INHERITED)
    seed: int | None = option(
        values.whole(0, 2**64 - 1),
        "N",
        "fixes all random numbers (default: drawn, and stored)",
        traits=OBSERVATIONS | INHERITED,
    )
    keep_observations: bool = switch(
        "store every observation in the file", only="run", traits=RESULT
    )
    truth: bool = switch("compute and store the true mean of every design", only="run")


@dataclass(frozen=True)
class ReplicationOptions:
    """the study"""

    replications: int = option(
        values.whole(1), "R", "repeats of each cell (default 100)", 100, "study"
    )
    sequential: bool = switch("run each replication on all ranks in turn", only="study")
    part: tuple[int, int] | None = option(
        values.part, "I/N", "run every Nth replication, from the Ith", only="study"
    )


@dataclass(frozen=True)
class JobOptions:
    """the job: workers, saving and resuming"""

    output: str | None = option(values.text, "FILE", "the HDF5 file to write")
    overwrite: bool = switch("replace the output file if it exists")
    resume: bool = switch("go on from the output file if it exists")
    workers: int | None = option(
        values.whole(1, 4096), "N", "start N workers here, without mpiexec"
    )
    checkpoint_every: float | None = option(
        values.positive, "SECONDS", "time between saves (default 60)"
    )
    walltime: float | None = option(values.duration, "TIME", "save and stop after 90s, 30m, 2h ...")
    quiet: bool = switch("show no progress")
    verbose: bool = switch("show the summary in full, with phases and every note", only="run")
    labels: Any = option(
        values.labels,
        "'wait=Mean wait (minutes)'",
        "what reports call a factor or an output; may repeat",
        only="run",
        traits=REPEATS | INHERITED,
    )
