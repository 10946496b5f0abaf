"""Failures and signals under the real launcher. None may hang, and none may lose work."""

import resource
import shlex
import signal
import time
from pathlib import Path

import pytest
from helpers import (
    MODELS,
    ONE_AND_THREE_RANKS,
    assert_same,
    ended,
    kept,
    kill,
    logged,
    model,
    quick_only,
    rank_pids,
    run,
    script,
    select,
    started,
    table,
    thorough,
    under_way,
    wait_for_text,
    wait_until,
)

import mpi_rs

OUTPUT = "-o", "run.h5", "--seed", 1
PROMPTLY = 10  # seconds; the simulations that a hang would wait for take 1,000


def unbroken(k=6, **options):
    return select(f"{MODELS}:normal", table(k), **options)


@pytest.mark.parametrize("ranks", quick_only([3], [1, 3]))
def test_a_failure_is_explained_replayed_and_resumed(ranks):
    job = run(*model("raises"), *OUTPUT, ranks=ranks, status=1)
    assert job.err.count("ValueError: no such stock") == 1
    assert "of design 3, {'x': 3}" in job.err
    assert mpi_rs.load("run.h5").status == "failed"
    (replay,) = (line for line in job.err.splitlines() if "mpi_rs replay" in line)
    assert "no such stock" in run(*shlex.split(replay)[3:], status=1).err
    Path("fixed").touch()
    assert float(run(*shlex.split(replay)[3:]).out) > 1.5
    run(*model("raises"), *OUTPUT, "--resume", ranks=2)
    assert_same(mpi_rs.load("run.h5"), unbroken())


@pytest.mark.parametrize("name", ["exits", "crashes", "fails_while_others_sleep"])
def test_a_failing_rank_ends_the_job(name):
    with started(*model(name), *OUTPUT, ranks=3) as job:
        wait_until(Path("run.h5").exists)
        job.wait(PROMPTLY)
        assert ended(job, None if name == "crashes" else 1).returncode != 0
    assert mpi_rs.load("run.h5").selected is None


def test_a_model_that_fails_to_import_on_a_worker_ends_the_job():
    Path("model.py").write_text(
        "from mpi4py import MPI\nassert MPI.COMM_WORLD.rank < 2, 'no licence'\nf = lambda d, rng: 1"
    )
    assert (
        "no licence"
        in run("--simulator", "model.py:f", "--designs", table(), ranks=3, status=1).err
    )


@pytest.mark.parametrize(
    ("number", "ranks", "to"),
    [
        (signal.SIGINT, 1, [0]),
        (signal.SIGTERM, 3, [0, 1, 2]),
        pytest.param(signal.SIGINT, 3, [0], marks=thorough),
        pytest.param(signal.SIGUSR1, 3, [2], marks=thorough),
        (signal.SIGUSR1, 3, "launcher"),
    ],
)
def test_a_signal_saves_and_exits_with_75(number, ranks, to):
    words = *model("slow"), *OUTPUT, "--resume", "--checkpoint-every", 0.1
    with started(*words, ranks=ranks, env={"NAP": "0.05"}) as job:
        under_way()
        assert mpi_rs.load("run.h5").status == "running"
        kill([job.pid] if to == "launcher" else [rank_pids(job)[rank] for rank in to], number)
        assert "Nothing is selected" in ended(job, 75).out
    assert mpi_rs.load("run.h5").status == "interrupted"
    run(*words, ranks=2, env={"NAP": "0"})
    assert_same(mpi_rs.load("run.h5"), unbroken())


@ONE_AND_THREE_RANKS
def test_stopping_does_not_wait_for_a_slow_simulation(ranks):
    with started(*model("stuck"), *OUTPUT, ranks=ranks) as job:
        wait_until(Path("stuck").exists)
        kill([rank_pids(job)[0]], signal.SIGTERM)
        job.wait(PROMPTLY)
        ended(job, 75)
    job = run(*model("stuck"), *OUTPUT, "--resume", "--walltime", "2s", ranks=ranks, status=75)
    assert "--walltime" in job.err


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_stuck_simulation_is_reported_then_stopped(ranks):
    limits = "--stuck-after", 0.3, "--simulation-timeout", 1.5
    job = run(*model("stuck"), *limits, ranks=ranks, status=1)
    assert "of design 3 and may be stuck" in job.err
    assert "ran past --simulation-timeout (1.5 s) on rank" in job.err


def test_two_live_jobs_cannot_share_a_file_but_a_dead_one_blocks_nobody():
    words = *model("slow"), *OUTPUT, "--resume", "--checkpoint-every", 0.1
    with started(*words, env={"NAP": "0.2"}):
        under_way()
        assert "live job" in run(*words, status=2).err
    run(*words, env={"NAP": "0"})
    assert sorted(path.name for path in Path().iterdir()) == ["designs.csv", "run.h5"]


@pytest.mark.parametrize(
    "keeping",
    [[], pytest.param(["--keep-observations", "-c", 250], marks=thorough)],
    ids=["", "keeping"],
)
def test_a_full_disk_keeps_the_checkpoint_and_still_prints_the_answer(keeping):
    words = *model("slow"), *OUTPUT, "--checkpoint-every", 0.1, *keeping
    with started(*words, env={"NAP": "0.005"}) as job:
        under_way()
        resource.prlimit(job.pid, resource.RLIMIT_FSIZE, (2000, 2000))
        time.sleep(0.2)
        before = Path("run.h5").read_bytes()
        ended(job, 1)
    assert "Selected design" in job.out
    assert "can't be written" in job.err
    assert Path("run.h5").read_bytes() == before
    assert mpi_rs.load("run.h5").status == "running"
    if keeping:
        run(*words, "--resume", env={"NAP": "0"})
        assert len(kept("run.h5")["design"]) == 1500


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=thorough), 3])
def test_a_run_that_waits_for_a_hung_observation_names_the_time_out(ranks):
    script(
        "model.py",
        "import time\ndef f(d, rng): time.sleep(999 * (rng.random() < 0.01)); return d['x']",
    )
    with logged("--simulator", "model.py:f", "--designs", table(), "--seed", 1, ranks=ranks):
        wait_for_text("may be stuck. If the model can hang, give --simulation-timeout", seconds=40)
