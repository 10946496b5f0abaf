"""Runs a stored case as it was run when its files were written."""

import os
from unittest import mock

import mpi_rs
from benchmarks.virtual import predict

SEED = 11


def _portable_kernel():
    """Choose the one kernel of the flow line that all machines have."""
    return mock.patch.dict(os.environ, MPI_RS_KERNEL="portable")


def _lognormal_seconds(designs, rng):
    return rng.lognormal(0, 1, len(designs))


def select(workers=None, **options):
    """`workers` run on a virtual clock, so that their results come out of order."""
    options = {name: value for name, value in options.items() if value is not None}
    with _portable_kernel():
        if workers:
            return predict(workers, _lognormal_seconds, seed=SEED, **options)
        return mpi_rs.select(seed=SEED, quiet=True, **options)


def study(**options):
    with _portable_kernel():
        return mpi_rs.study(seed=SEED, quiet=True, **options)
