"""A frozen worker costs only time. test_hosts.py does the same with whole hosts."""

import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    MODELS,
    TIME_LIMIT,
    assert_same,
    codes,
    kill,
    logged,
    model,
    rank_pids,
    select,
    stored,
    study,
    table,
    thorough,
    wait_for_text,
    wait_until,
)

import mpi_rs
from mpi_rs.engines.mpi.liveness import Liveness

JOB = "-o", "run.h5", "--seed", 1, "--stuck-after", 1
# Observations of this line go by scatter and gather. The model `slow` goes point to point.
LINE = {"problem": "flowline:s1=10,s2=10,warmup=20000", "greedy_share": 0.3}
LINE_WORDS = "--problem", LINE["problem"], "--greedy-share", 0.3


def freeze(job, rank, phase):
    wait_for_text(f"{phase}:")
    kill([pid := rank_pids(job)[rank]], signal.SIGSTOP)
    return pid


def finished(job):
    assert job.wait(TIME_LIMIT) == 0, Path("log").read_text()
    assert codes(result := mpi_rs.load("run.h5")) == ["worker-lost"]
    assert "worker-lost" in Path("out").read_text()
    return result


@pytest.mark.parametrize(
    ("phase", "ranks"),
    [
        ("seeding", 4),
        pytest.param("greedy", 4, marks=pytest.mark.thorough),
        pytest.param("exploration", 2, marks=pytest.mark.thorough),
    ],
)
def test_the_job_ends_with_the_unbroken_answer(phase, ranks):
    with logged(*LINE_WORDS, *JOB, ranks=ranks) as job:
        freeze(job, ranks - 1, phase)
        assert_same(finished(job), select(**LINE))
    assert f"lost rank {ranks - 1} on " in Path("log").read_text()


@pytest.mark.parametrize(
    "procedure", [pytest.param("efg++", marks=pytest.mark.thorough), "async-efg++"]
)
def test_a_worker_that_was_only_slow_is_given_work_again(procedure):
    words = *model("slow"), *JOB, "--procedure", procedure, "--greedy-share", 0.5, "--stage", 2
    with logged(*words, ranks=3, env={"NAP": "0.01"}) as job:
        pid = freeze(job, 2, "seeding")
        wait_for_text("lost rank 2")
        kill([pid], signal.SIGCONT)
        result = finished(job)
    assert " is back" in Path("log").read_text()
    assert "aborted" not in Path("log").read_text()
    assert result.by_worker["observations"][-1].min() > 0
    assert result.observations == result.budget
    if procedure == "efg++":
        assert_same(result, select(f"{MODELS}:normal", table(), greedy_share=0.5, stage=2))


@pytest.mark.thorough
def test_scatter_and_gather_go_on_when_the_worker_is_back():
    options = {"problem": LINE["problem"], "procedure": "ea", "c": 300}
    with logged("--problem", LINE["problem"], "--procedure", "ea", "-c", 300, *JOB, ranks=3) as job:
        wait_until(Path("run.h5").exists)
        kill([pid := rank_pids(job)[1]], signal.SIGSTOP)
        wait_for_text("lost rank 1")
        kill([pid], signal.SIGCONT)
        assert_same(finished(job), select(**options))
    assert "aborted" not in Path("log").read_text()


@pytest.mark.thorough
def test_a_study_goes_on():
    words = "study", *model("slow"), "-c", 4, "--replications", 40, "--true-mean", "x"
    with logged(*words, *JOB, ranks=3) as job:
        wait_until(Path("run.h5").exists)
        kill([rank_pids(job)[1]], signal.SIGSTOP)
        result = finished(job)
    expected = study(f"{MODELS}:normal", table(), c=4, replications=40, true_mean="x")
    np.testing.assert_array_equal(
        result.replications["selected"], expected.replications["selected"]
    )


@thorough
def test_a_failure_after_another_worker_has_answered_is_no_failure():
    Path("model.py").write_text(
        "import os, time\n"
        "def f(design, rng):\n"
        "    time.sleep(0.01)\n"
        "    if design['x'] == 3 and not os.path.exists('once'):\n"
        "        os.mkdir('once')\n"
        "        while 'lost' not in open('log').read(): time.sleep(0.1)\n"
        "        time.sleep(1); raise OSError('the disk came back too late')\n"
        "    return rng.normal(design['x'] / 10)\n"
    )
    words = "--simulator", "model.py:f", "--designs", table(), "--procedure", "ea"
    with logged(*words, *JOB, ranks=3) as job:
        assert_same(finished(job), select(f"{MODELS}:normal", table(), procedure="ea"))


SCRIPT = """
import os, signal, sys
from mpi4py import MPI
import mpi_rs

def simulate(design, rng):
    if MPI.COMM_WORLD.rank == 2:
        os.kill(os.getpid(), signal.SIGSTOP)
    return rng.normal(design["x"] / 10)

result = mpi_rs.select(simulate, {"x": range(6)}, seed=1, stuck_after=1, quiet=True)
os.write(1, f"{result.selected.count}\\n".encode())
if MPI.COMM_WORLD.rank == 0:
    sys.exit(7)
"""


def test_a_script_gets_its_result_and_ends_with_its_own_status():
    Path("script.py").write_text(SCRIPT)
    with logged(python=["script.py"], ranks=3) as job:
        assert job.wait(TIME_LIMIT) == 7
    expected = select(f"{MODELS}:normal", table()).selected.count
    assert Path("out").read_text().split()[:2] == [str(expected)] * 2


@pytest.mark.thorough
def test_a_worker_that_freezes_while_a_large_table_is_broadcast():
    Path("script.py").write_text(
        "import os, signal\n"
        "from mpi4py import MPI\n"
        "import mpi_rs\n"
        "from mpi_rs.engines.mpi.worker import Worker\n"
        "if MPI.COMM_WORLD.rank == 2:\n"
        "    Worker.serve = lambda self: os.kill(os.getpid(), signal.SIGSTOP)\n"
        "found = mpi_rs.select(lambda d, rng: d['x'] + rng.random(), {'x': range(50_000)},\n"
        "                      procedure='ea', c=2, stuck_after=1, quiet=True)\n"
        "os.write(1, f'{found.selected.index} {found.warnings[0][\"code\"]}\\n'.encode())\n"
    )
    with logged(python=["script.py"], ranks=5) as job:
        assert job.wait(TIME_LIMIT) == 0
    assert Path("out").read_text().count("49999 worker-lost") == 4


def test_a_model_that_is_always_slower_than_the_limit_loses_nobody():
    words = *model("slow", 2), "--procedure", "ea", "-c", 2, "--no-audit", "--stuck-after", 0.2
    assert not stored(*words, ranks=3, env={"NAP": "1"}).warnings


def test_only_an_unanswered_ping_counts_and_a_suspension_of_the_job_does_not():
    pinged = []
    liveness = Liveness(["a", "b", "b"], pinged.append)
    liveness.stuck_after = 100
    for now in [*range(0, 50, 2), *range(5000, 5040, 2)]:
        liveness.heard[0] = True
        assert not liveness.review(now)
    assert pinged == [1, 2]
    for now in range(5040, 5060, 2):
        liveness.heard[0] = True
        liveness.review(now)
    assert liveness.lost == {1, 2}
    assert "ranks 2, 3 on b" in liveness.warnings()[0]["message"]
