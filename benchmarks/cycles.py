"""The processor cycles that the flow line's kernels take for a job, beside the least possible."""

import ctypes
import platform
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

from mpi_rs._native.flowline import Line, available_kernels
from mpi_rs.core.arrays import make_requests
from mpi_rs.core.streams import Key

from .one_core import seconds
from .running import show

REPEATS, WARMUP, JOBS = 100, 1000, 50
#: The lanes of a vector, and its arithmetic instructions for a job with fresh and with shared
#: draws. They were counted in GCC 12's inner loops.
KERNELS = {"avx512": (16, 45, 7), "avx2": (8, 65, 7), "portable": (4, 82, 10)}
# A Zen 3 starts four vector instructions a cycle. Of a job's recursion, seven are multiplications
# or maxima, which only two of those four units can do.
UNITS, LEAST_FOR_RECURSION = 4, 7 / 2
# Virtual machines hide the cycle counter. But on x86-64 a multiplication takes three cycles, so a
# chain of them gives the clock's speed.
CHAIN = "unsigned long chain(unsigned long x, long n) { while (n--) x *= x; return x; }"
LINKS = 1_000_000


def cycles() -> None:
    """cycles for one job of a vector of lines, with fresh draws and with shared ones"""
    if platform.machine() != "x86_64":
        return show("not measured", "", "the clock's speed is known only on x86-64")
    Path("chain.c").write_text(CHAIN)
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "chain.c", "-o", "chain.so"], check=True)
    chain = partial(ctypes.CDLL("./chain.so").chain, ctypes.c_ulong(3), ctypes.c_long(LINKS))
    requests = make_requests(np.arange(0, 11_774, 37), 0, 32)
    values = np.empty(requests[:, 2].sum())
    for kernel in available_kernels():
        line, (lanes, fresh, shared) = Line(30, 30, WARMUP, JOBS, kernel), KERNELS[kernel]
        cases = (False, fresh, fresh / UNITS), (True, shared, LEAST_FOR_RECURSION)
        for common, instructions, least in cases:
            observe = partial(line.observe, Key(1, common=common), requests, values)
            pairs = [(seconds(observe), seconds(chain)) for _ in range(REPEATS)]
            taken, clocked = map(min, zip(*pairs, strict=True))
            each, speed = taken / len(values), 3 * LINKS / clocked
            show(
                f"{kernel}, {'shared' if common else 'fresh'} draws",
                f"{each * speed * lanes / (WARMUP + JOBS):.1f} cycles, {1e6 * each:.2f} us",
                f"{instructions} instructions, at least {least:.1f} cycles on a Zen 3; "
                f"{speed / 1e9:.2f} GHz",
            )
