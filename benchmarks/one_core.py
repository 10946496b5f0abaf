"""Speed on one core. Repeats alternate with their baseline's, and each side's fastest counts."""

import importlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs._native.flowline import available_kernels

from .running import HERE, run, show

REPEATS = 9


def seconds(action: Callable[[], Any]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def build_baseline() -> Callable[..., float]:
    shutil.copy(HERE / "baseline.pyx", ".")
    build = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "baseline.pyx"]
    subprocess.run(build, check=True, capture_output=True)
    sys.path.insert(0, os.getcwd())
    return importlib.import_module("baseline").observe


def kernels() -> None:
    """the headline selection, per observation, against the paper's method"""
    observe, available = build_baseline(), available_kernels()
    targets = {"avx512": 150, "avx2": 60, "portable": 8}
    cases = [(kernel, "efg++", targets[kernel]) for kernel in available]
    cases.append((available[0], "adaptive --crn", 300 if available[0] == "avx512" else 200))
    for kernel, procedure, target in cases:
        theirs, ours = [], []
        for _ in range(REPEATS):
            theirs.append(
                seconds(lambda: [observe(10, 10, 10, 15, 15) for _ in range(12_000)]) / 12e3
            )
            result = run("--procedure", *procedure.split(), MPI_RS_KERNEL=kernel)
            ours.append(result["wall_seconds"] / result["observations"])
        figure = f"{1e6 * min(ours):.3f} us, {min(theirs) / min(ours):.0f}x"
        show(
            f"{procedure}, {kernel}",
            figure,
            f"baseline {1e6 * min(theirs):.1f} us; target {target}x",
        )


def procedures() -> None:
    """other procedures on the headline instance, and two studies"""
    times: dict[str, list[float]] = {"efg++": [], "efg+": [], "adaptive": []}
    for _ in range(REPEATS):
        for name in times:
            times[name].append(run("--procedure", name)["wall_seconds"])
    for name, target in (("efg+", 1.3), ("adaptive", 1.5)):
        ours, base = min(times[name]), min(times["efg++"])
        show(name, f"{ours:.2f} s, {ours / base:.2f}x", f"efg++ {base:.2f} s; target {target}x")
    study = run("study", "--problem", "sc-cv:k=4096", "--procedure", "efg", "--replications", 1000)
    show(
        "1,000 replications of efg on sc-cv:k=4096", f"{study['wall_seconds']:.1f} s", "target 15 s"
    )
    options = "--min-k 11774 --max-k 11774 --replications 2 --seed 1 --quiet -o t.h5 --overwrite"
    command = [sys.executable, "-m", "mpi_rs", "reproduce", "table-2", *options.split()]
    taken = []
    for _ in range(3):
        subprocess.run(command, check=True, capture_output=True)
        taken.append(mpi_rs.load("t.h5").wall_seconds / 2)
    show("a replication of Table 2 at k = 11,774", f"{min(taken):.1f} s")


def python_overhead() -> None:
    """a plain Python simulator's call, above a bare loop"""
    designs, rng = [{"a": i, "b": 1.5, "c": "text"} for i in range(2000)], np.random.default_rng()

    def simulate(design: dict[str, Any], rng: np.random.Generator) -> float:
        return rng.normal(design["a"])

    bare, ours = [], []
    for _ in range(REPEATS):
        bare.append(seconds(lambda: [simulate(one, rng) for one in designs for _ in range(100)]))
        ours.append(
            seconds(lambda: mpi_rs.select(simulate, designs, procedure="efg++", quiet=True))
        )
    extra, base = ((min(ours) - min(bare)) / 0.2, min(bare) / 0.2)
    show(
        "efg++ on 2,000 designs", f"{extra:.2f} us more", f"bare loop {base:.2f} us; target 1.5 us"
    )
