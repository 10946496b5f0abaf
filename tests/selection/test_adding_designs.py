"""A procedure may add designs in mid-run, and the run is as repeatable as any other."""

from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, kill, rank_pids, started, stored, thorough, wait_until

import mpi_rs
from mpi_rs.core.streams import FIRST_HASHED_ID, stream_ids

SCRIPT = Path(__file__).with_name("growing_search.py")
WORDS = "--simulator", f"{SCRIPT}:simulate", "--designs", "designs.csv", "--procedure", "climb"
WORDS += "--objective", "gain", "--on-failure", "drop", "--seed", 1


@pytest.mark.parametrize(("first", "second"), [(3, 2), pytest.param(1, 4, marks=thorough)])
def test_a_killed_run_resumes_on_another_rank_count_to_the_unbroken_answer(first, second):
    Path("designs.csv").write_text("x,rule\n0,a\n1,a\n")
    unbroken = stored(*WORDS, python=[SCRIPT])
    assert abs(unbroken.selected.design["x"] - 11) <= 1
    assert (unbroken.k > 15, unbroken.failures["designs"], unbroken.warnings) == (True, 1, [])
    np.testing.assert_array_equal(unbroken.outputs["size"]["mean"][-3:], unbroken.designs["x"][-3:])

    saving = "-o", "run.h5", "--resume", "--checkpoint-every", 0.05
    with started(*WORDS, *saving, python=[SCRIPT], ranks=first, env={"NAP": "0.03"}) as job:
        wait_until(lambda: Path("run.h5").exists() and mpi_rs.load("run.h5").k > 8)
        kill(rank_pids(job).values())
        job.wait()
    assert 8 < mpi_rs.load("run.h5").k < unbroken.k
    resumed = stored(*WORDS, *saving, python=[SCRIPT], ranks=second)
    assert_same(resumed, unbroken)
    assert (resumed.top, resumed.failure_messages) == (unbroken.top, unbroken.failure_messages)
    assert {n: c.tolist() for n, c in resumed.designs.items()} == {
        n: c.tolist() for n, c in unbroken.designs.items()
    }


def test_a_stream_follows_the_values_and_not_their_row_type_or_column_order():
    x, y = np.divmod(np.arange(10_000), 100)
    ids = stream_ids({"x": x, "y": y})
    assert len(set(ids.tolist())) == 10_000
    assert ids.min() >= FIRST_HASHED_ID
    assert (stream_ids({"y": y[::-1] * 1.0, "x": x[::-1].astype(object)}) == ids[::-1]).all()
