"""Runs the real program, under the real launcher, with a time limit."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpi_rs
from mpi_rs.core.work import NO_FUNCTIONS
from mpi_rs.models.building import build_problem
from mpi_rs.options.settings import read_settings
from mpi_rs.procedures import PROCEDURES
from mpi_rs.scheduling.scheduler import Scheduler

ROOT = Path(__file__).parents[1]
MODELS = Path(__file__).with_name("models.py")
THOMPSON = f"{ROOT}/examples/own_procedure/thompson.py:thompson"
AWKWARD = Path(__file__).with_name("awkward_models.py")
FAILING = Path(__file__).with_name("failing_models.py")
DATA = Path(__file__).with_name("data")
TIME_LIMIT = 90
thorough = pytest.mark.thorough
ENVIRONMENT = {
    **os.environ,
    "MPI_RS_STRICT": "1",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    # Open MPI's consent to more ranks than cores, and to root as in a container.
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
# Intel MPI's wheel doesn't find its own network plug-ins.
if (_providers := Path(sys.prefix, "lib/libfabric")).is_dir():
    ENVIRONMENT["FI_PROVIDER_PATH"] = str(_providers)
FIXED_BUDGET = [
    name
    for name, kind in PROCEDURES.items()
    if kind.traits.fixed_budget and not kind.traits.needs_truth
]


def descendants(pid):
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in (task / "children").read_text().split():
                yield int(child)
                yield from descendants(child)


def kill(pids, number=signal.SIGKILL):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


@contextmanager
def started(*words, ranks=1, python=("-m", "mpi_rs"), env=None, hosts=None, **options):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [sys.executable, *map(str, (*python, *words))]
    command = hosts.launched(ranks, command) if hosts else launcher + command
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = {name: value for name, value in (ENVIRONMENT | (env or {})).items() if value is not None}
    with subprocess.Popen(command, text=True, env=env, **pipes | options) as job:
        job.hosts = hosts
        try:
            yield job
        finally:
            if job.poll() is None:
                kill([*descendants(job.pid), job.pid])


def ended(job, status=None):
    job.out, job.err = job.communicate(timeout=TIME_LIMIT)
    assert status in (None, job.returncode), f"status {job.returncode}\n{job.out}\n{job.err}"
    return job


def run(*words, status=0, **options):
    with started(*words, **options) as job:
        return ended(job, status)


def run_json(*words, **options):
    return json.loads(run(*words, "--json", **options).out)


def stored(*words, **options):
    return mpi_rs.load(run_json(*words, **options)["output"])


def rank_pids(job):
    """By rank."""
    return ranks_under(job.pid, *([job.hosts.pid] if job.hosts else [])) or {0: job.pid}


def ranks_under(*ancestors):
    found = {}
    for pid in chain(*map(descendants, ancestors)):
        with suppress(OSError):
            for entry in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                if entry.startswith((b"PMI_RANK=", b"OMPI_COMM_WORLD_RANK=")):
                    found.setdefault(int(entry.partition(b"=")[2]), pid)
    return found


def wait_until(condition, seconds=TIME_LIMIT):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@contextmanager
def logged(*words, **options):
    """Start a job that writes its answer to the file `out`, and its messages to `log`."""
    with open("out", "w") as out, open("log", "w") as log:  # noqa: SIM117
        with started(*words, stdout=out, stderr=log, **options) as job:
            yield job


def wait_for_text(text, file="log", seconds=TIME_LIMIT):
    try:
        wait_until(lambda: text in Path(file).read_text(), seconds)
    except AssertionError:
        raise AssertionError(f"no {text!r} in {file}:\n{Path('log').read_text()}") from None


def under_way(path="run.h5"):
    wait_until(lambda: Path(path).exists() and mpi_rs.load(path).observations > 0)


def table(k=6):
    Path("designs.csv").write_text("x\n" + "".join(f"{i}\n" for i in range(k)))
    return "designs.csv"


def model(name, k=6):
    return "--simulator", f"{MODELS}:{name}", "--designs", table(k)


def awkward(name, k=6):
    return "--simulator", f"{AWKWARD}:{name}", "--designs", table(k), "--seed", 1


def failing(name, k=6):
    return "--simulator", f"{FAILING}:{name}", "--designs", table(k), "--seed", 1


def kept(path):
    with h5py.File(path) as file:
        return {name: column[()] for name, column in file["observations"].items()}


def is_alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def codes(result):
    return [warning["code"] for warning in result.warnings]


def select(*arguments, **options):
    return mpi_rs.select(*arguments, **{"seed": 1, "quiet": True, **options})


def study(*arguments, **options):
    return mpi_rs.study(*arguments, **{"seed": 1, "quiet": True, **options})


def problem_of(**options):
    settings = read_settings(options, "run")
    problem = build_problem(settings.model, settings.table)
    problem.start(NO_FUNCTIONS, None)
    return problem


def assert_same(one, other):
    assert [c.index for c in one.top] == [c.index for c in other.top]
    assert one.observations == other.observations
    for name in ("count", "mean", "variance"):
        np.testing.assert_allclose(one.alternatives[name], other.alternatives[name], rtol=1e-12)


def resumed_at_every_batch(start, monkeypatch):
    """Return the result of `start`, a run that is stopped once before each of its batches."""
    complete, stopped_at = Scheduler.complete, set()

    def stop_once(self, batch):
        if (place := batch.requests.tobytes()) not in stopped_at:
            stopped_at.add(place)
            raise mpi_rs.StoppedError("stopped.")
        return complete(self, batch)

    monkeypatch.setattr(Scheduler, "complete", stop_once)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    for _ in range(200):
        with suppress(mpi_rs.StoppedError):
            result = start(output="run.h5", resume=True)
            break
    assert stopped_at
    return result


def assert_near(share, expected, count, theirs=np.inf):
    """Within four standard errors."""
    assert abs(share - expected) <= 4 * np.sqrt(
        expected * (1 - expected) * (1 / count + 1 / theirs)
    )


ONE_AND_THREE_RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=thorough)])


def script(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    Path(name).chmod(0o755)


def quick_only(quick, cases):
    """Return the cases for `parametrize`, with all but the quick ones left to `make test-all`."""
    assert set(quick) <= set(cases)
    return [one if one in quick else pytest.param(one, marks=thorough) for one in cases]
