"""What a model writes to files that it keeps open is in them, however the job ends."""

import bz2
import gzip
import signal
import sys
from pathlib import Path

import pytest
from helpers import ended, quick_only, run, script, select, started, table, thorough, wait_until

MODEL = """
import atexit, bz2, csv, ctypes, gzip, logging, logging.handlers, os, threading, time

pid, fate = os.getpid(), os.environ.get("FATE", "")
text = open(f"{pid}.text", "w")
binary = open(f"{pid}.binary", "wb")
rows = csv.writer(open(f"{pid}.rows", "w", newline=""))
zipped = gzip.open(f"{pid}.gz", "wt")
squeezed = bz2.open(f"{pid}.bz2", "wt")
logger = logging.Logger("model")
logger.addHandler(logging.handlers.MemoryHandler(10**6, target=logging.FileHandler(f"{pid}.log")))
libc = ctypes.CDLL(None)
libc.fopen.restype = ctypes.c_void_p
native = ctypes.c_void_p(libc.fopen(f"{pid}.native".encode(), b"w"))
unbuffered = open(f"{pid}.calls", "wb", buffering=0)
if fate == "thread":
    threading.Thread(target=time.sleep, args=(600,)).start()
    farewell = open(f"{pid}.farewell", "w")
    atexit.register(farewell.write, "done")


def is_first_to(deed):
    try:
        os.mkdir(deed)
    except FileExistsError:
        return False
    return True


def simulate(design, rng, demand=1):
    for file in (text, zipped, squeezed):
        file.write("call\\n")
    for file in (binary, unbuffered):
        file.write(b"call\\n")
    rows.writerow(["call"])
    logger.warning("call")
    libc.fputs(b"call\\n", native)
    time.sleep(0.003)
    if unbuffered.tell() > 30:
        if "hang" in fate and is_first_to("hang"):
            time.sleep(600)
        if "raise" in fate:
            raise RuntimeError("no licence")
        if "exit" in fate and is_first_to("exit"):
            os._exit(3)
    return rng.normal(design["x"])
"""
PLAIN = ("text", "binary", "rows", "native")


def job(*more):
    script("model.py", MODEL)
    return "--simulator", "model.py:simulate", "--designs", table(), "--budget", 60, *more


def assert_all_written(kinds=(*PLAIN, "log", "gz", "bz2")):
    calls = {path: path.read_text().count("call") for path in Path().glob("*.calls")}
    assert sum(calls.values()) >= 7
    for path, count in calls.items():
        for kind in kinds:
            read = {"gz": gzip.open, "bz2": bz2.open}.get(kind, open)
            with read(path.with_suffix(f".{kind}"), "rt") as file:
                assert file.read().count("call") == count, kind


WAYS = {
    "alone": ((), 1),
    "mpiexec": ((), 3),
    "workers": (("--workers", 2), 1),
    "isolate": (("--isolate",), 1),
}


@pytest.mark.parametrize(
    "case",
    quick_only(
        ["workers:", "isolate:", "alone:exit", "alone:thread"],
        [f"{way}:{fate}" for way in WAYS for fate in ("", "raise", "thread")] + ["alone:exit"],
    ),
)
def test_at_the_end_of_a_job(case):
    way, fate = case.split(":")
    words, ranks = WAYS[way]
    run(*job(*words), ranks=ranks, env={"FATE": fate}, status=int(fate in ("raise", "exit")))
    assert_all_written()
    if fate == "thread":
        assert {path.read_text() for path in Path().glob("*.farewell")} == {"done"}


@pytest.mark.parametrize("way", quick_only(["alone"], WAYS))
def test_after_a_signal(way):
    words, ranks = WAYS[way]
    with started(*job(*words), ranks=ranks, env={"FATE": "hang"}) as running:
        wait_until(Path("hang").exists)
        running.send_signal(signal.SIGTERM)
        ended(running)
    assert_all_written()


@thorough
def test_of_a_worker_that_is_busy_when_another_fails():
    run(*job("--procedure", "ea"), ranks=3, env={"FATE": "hang raise"}, status=1)
    assert_all_written()


@thorough
def test_of_all_workers_when_one_ends_its_process():
    run(*job(), ranks=3, env={"FATE": "exit"}, status=1)
    assert_all_written(PLAIN)


@thorough
def test_of_the_children_that_run_scenarios():
    run(*job("--isolate", "--scenario", "busy:demand=2", "--scenario", "calm:demand=0"))
    assert len(list(Path().glob("*.calls"))) > 2
    assert_all_written()


@thorough
def test_of_the_processes_that_check_starts():
    run("check", *job())
    assert_all_written()


@thorough
@pytest.mark.parametrize("ranks", [1, 3])
def test_at_the_end_of_a_script(ranks):
    script("model.py", MODEL)
    program = "import model, mpi_rs; mpi_rs.select(model.simulate, {'x': range(6)}, budget=60)"
    run(python=["-c", program], ranks=ranks)
    assert_all_written()


def test_when_select_returns(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    script("logs_its_calls.py", MODEL)
    select("logs_its_calls.py:simulate", {"x": range(6)}, budget=60)
    assert_all_written(PLAIN)


@thorough
def test_when_select_on_workers_returns():
    script("model.py", MODEL)
    select("model.py:simulate", {"x": range(6)}, budget=60, workers=2)
    assert_all_written()


def test_the_exit_starts_no_thread_once_the_main_one_has_returned():
    """Python 3.12.0 to 3.12.2 refuses that, and this makes any version do the same."""
    program = """
import atexit, threading, time
from mpi_rs.process import exiting

threading.Thread(target=time.sleep, args=(600,)).start()
atexit.register(print, "tidied", flush=True)
exiting.THREADS_SECONDS = 0.2
exiting.exit_despite_threads(4)
threading.Thread.start = None
"""
    assert run(python=["-c", program], status=4).out == "tidied\n"
