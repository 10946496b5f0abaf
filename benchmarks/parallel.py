"""Speed, memory and utilisation under mpiexec."""

import os
import time
from pathlib import Path
from unittest import mock

import numpy as np

import mpi_rs
from mpi_rs.running.supervisor import CHECKPOINT_SECONDS, Supervisor

from .running import HERE, phase, run, show

RANKS = 1 + (os.cpu_count() or 1)
MILLION, TENTH = "flowline:s1=128,s2=128", "flowline:s1=60,s2=60"


def speed_up() -> None:
    """the headline selection on 3 ranks against 1"""
    pairs = [[run(ranks=ranks)["wall_seconds"] for ranks in (1, 3)] for _ in range(9)]
    one, three = map(min, zip(*pairs, strict=True))
    show("3 ranks", f"{three:.2f} s, {one / three:.2f}x", f"1 rank {one:.2f} s; target 1.7x")


def million() -> None:
    """k = 1,016,127 at c = 100 on all cores, from launch to exit, against k = 100,949"""
    for procedure in ("efg++", "adaptive --crn"):
        figures = []
        for problem in (TENTH, MILLION):
            started = time.perf_counter()
            result = run("--problem", problem, "--procedure", *procedure.split(), ranks=RANKS)
            memory = max(rank["megabytes"] for rank in result["usage"])
            figures.append((time.perf_counter() - started, result["wall_seconds"], memory))
        _, selecting, memory = np.divide(figures[1], figures[0])
        show(
            procedure, "{:.1f} s, {:.0f} MB a rank".format(*figures[1][::2]), "targets 60 s, 500 MB"
        )
        show("  the workers' utilisation", f"{result['utilization']:.1%}", "target 90%")
        show(
            "  for ten times the designs",
            f"{selecting:.1f}x time, {memory:.1f}x memory",
            "targets 12x, 10x",
        )
    checkpoint()


def checkpoint() -> None:
    """Times every save of a run, from gathering its state to the rename."""
    save, seconds = Supervisor._save, []

    def timed(self: Supervisor, status: str) -> None:
        started = time.perf_counter()
        save(self, status)
        seconds.append(time.perf_counter() - started)

    with mock.patch.object(Supervisor, "_save", timed):
        problem = f"{MILLION},warmup=0,jobs=1"  # the same state, sooner
        mpi_rs.select(problem=problem, output="saved.h5", checkpoint_every=0.5, quiet=True)
    share = max(seconds) / CHECKPOINT_SECONDS
    show(
        f"the slowest of {len(seconds)} checkpoints",
        f"{max(seconds):.2f} s, {share:.1%}",
        "target 2%",
    )


def sleepers(seconds: list[float]) -> list[str]:
    Path("designs.csv").write_text("seconds\n" + "".join(f"{one}\n" for one in seconds))
    return ["--simulator", f"{HERE / 'models.py'}:sleep", "--designs", "designs.csv"]


def waiting() -> None:
    """processor time of ranks that wait for one long simulation"""
    short, long = (
        run(*sleepers([s]), "--procedure", "ea", "-c", 1, "--no-audit", ranks=4)
        for s in (0.0, 20.0)
    )
    pairs = zip(short["usage"], long["usage"], strict=True)
    most = max(b["processor_seconds"] - a["processor_seconds"] for a, b in pairs) / 20
    show("the busiest of 4 ranks", f"{most:.1%} of a core", "target 5%")


def balance() -> None:
    """9 ranks, and a simulator whose cost rises from 1 ms to 10 ms down the table"""
    result = run(
        *sleepers(np.linspace(0.001, 0.01, 500).tolist()), "-c", 30, "--stage", 40, ranks=9
    )
    for name in ("seeding", "exploration"):
        show(f"utilisation in {name}", f"{phase(result, name)['utilization']:.1%}", "target 90%")
