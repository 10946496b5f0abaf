"""The time that the headline job spends outside its selection, beside a job that only imports."""

import json
import resource
import subprocess
import sys
import time

from .running import show

REPEATS = 7
BARE = "from mpi4py import MPI; import numpy; MPI.COMM_WORLD.rank or __import__('h5py')"
OURS = "-m", "mpi_rs", "--json", "--quiet", "--seed", "1", "-o", "bench.h5", "--overwrite"


def _launch(ranks: int, *words: str) -> tuple[float, float, str]:
    """Return a job's seconds from launch to exit, its processor seconds, and what it printed."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started, before = time.perf_counter(), used()
    command = ["mpiexec", "-n", str(ranks), sys.executable, *words]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - started, used() - before, printed


def start_up() -> None:
    """outside the selection, against importing mpi4py and NumPy, and h5py on rank 0"""
    bare, ours = [], []
    for _ in range(REPEATS):
        bare.append(_launch(3, "-c", BARE)[0])
        seconds, _, printed = _launch(3, *OURS)
        ours.append(seconds - json.loads(printed)["wall_seconds"])
    figure = f"{min(ours):.2f} s, {min(ours) / min(bare):.2f}x"
    show("3 ranks", figure, f"bare {min(bare):.2f} s; target 1.3x")
    # The ranks far outnumber the cores, so the selection is kept too small to take any time.
    tiny = "--problem", "flowline:s1=3,s2=2", "-c", "2"
    pairs = [(_launch(41, "-c", BARE)[1], _launch(41, *OURS, *tiny)[1]) for _ in range(2)]
    least, used = map(min, zip(*pairs, strict=True))
    figure = f"{used:.1f} s, {used / least:.2f}x"
    show("41 ranks, processor time", figure, f"bare {least:.1f} s; target 1.2x")
