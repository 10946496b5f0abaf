"""Prints each speed figure beside its baseline or target. Name sections to run only those."""

import os
import sys
import tempfile
from contextlib import chdir

from mpi_rs.running.identity import processor

from . import (
    answers,
    cycles,
    main_job,
    network,
    one_core,
    parallel,
    peer,
    rank0,
    real_models,
    scaling,
    start_up,
    tables,
    uneven,
    wide,
)

SECTIONS = {
    "kernels": one_core.kernels,
    "cycles": cycles.cycles,
    "procedures": one_core.procedures,
    "python": one_core.python_overhead,
    "start-up": start_up.start_up,
    "ranks": parallel.speed_up,
    "million": parallel.million,
    "waiting": parallel.waiting,
    "balance": parallel.balance,
    "uneven": uneven.uneven,
    "rank0": rank0.rank0,
    "wide": wide.wide,
    "timed": wide.timed,
    "timed-wide": wide.timed_and_wide,
    "network": network.network,
    "children": real_models.children,
    "answers": answers.answers,
    "workers": real_models.workers,
    "outputs": real_models.outputs,
    "tables": tables.tables,
    "scaling": scaling.scaling,
    "main-job": main_job.main_job,
    "pyprs": peer.pyprs,
}

if unknown := set(sys.argv[1:]) - set(SECTIONS):
    sys.exit(f"unknown section {unknown.pop()!r}. Choose from: {', '.join(SECTIONS)}.")
print(f"{processor()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
for name in sys.argv[1:] or SECTIONS:
    print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        SECTIONS[name]()
