"""workers= and comm=."""

import os
from pathlib import Path

import nbformat
import pytest
from helpers import (
    ENVIRONMENT,
    ROOT,
    assert_same,
    descendants,
    is_alive,
    model,
    run,
    select,
    stored,
    thorough,
    wait_until,
)
from jupyter_client.manager import start_new_kernel

import mpi_rs

DESIGNS = {"x": list(range(6))}


def test_a_closure_gives_the_same_result_and_errors_reach_the_caller():
    peak = 4
    simulate = lambda design, rng: rng.normal(-abs(design["x"] - peak))  # noqa: E731
    result = select(simulate, DESIGNS, procedure="adaptive", workers=2)
    assert (result.workers, result.selected.index) == (2, 4)
    assert_same(result, select(simulate, DESIGNS, procedure="adaptive"))
    with pytest.raises(mpi_rs.SimulatorError, match="ZeroDivisionError"):
        select(lambda design, rng: 1 / 0, DESIGNS, workers=1)
    with pytest.raises(mpi_rs.MpiRsError):
        select(lambda design, rng: os.abort(), DESIGNS, workers=1)


def test_the_command_line_starts_workers_but_not_under_a_launcher():
    assert stored(*model("normal"), "--workers", 2).workers == 2
    assert "remove mpiexec" in run(*model("normal"), "--workers", 2, ranks=2, status=2).err


def test_two_halves_of_a_world_select_apart():
    Path("script.py").write_text(
        """from mpi4py import MPI
import mpi_rs
half = MPI.COMM_WORLD.rank // 2
comm = MPI.COMM_WORLD.Split(half)
own = comm.isend("mine", 1 - comm.rank, tag=0)
found = mpi_rs.select(lambda d, rng: rng.normal(-abs(d["x"] - half), 0.1), {"x": range(4)},
                      comm=comm, quiet=True)
told = MPI.COMM_WORLD.gather((found.selected.index, found.workers, comm.recv(tag=0)))
own.wait()
if told:
    print(told)
"""
    )
    expected = [(half, 1, "mine") for half in (0, 0, 1, 1)]
    assert run(python=["script.py"], ranks=4).out.strip() == str(expected)


@thorough
def test_the_notebook_runs_in_a_kernel_twice_and_after_an_interrupt():
    notebook = nbformat.read(ROOT / "examples/notebook/staffing.ipynb", 4)
    definitions, selection, answer = (c.source for c in notebook.cells if c.cell_type == "code")
    manager, client = start_new_kernel(env=ENVIRONMENT)

    def execute(code):
        messages = []
        reply = client.execute_interactive(code, timeout=120, output_hook=messages.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        return next((m["content"]["data"] for m in messages if "data" in m["content"]), None)

    try:
        execute(definitions)
        assert "<svg" in execute(selection)["text/html"]
        first = execute(answer)["text/plain"]
        assert first == "{'staff': 4, 'speed': 9}"
        client.execute(
            "import time\nmpi_rs.select(lambda d, rng: open('begun', 'w') and time.sleep(100), "
            "{'x': [1, 2]}, workers=2)"
        )
        wait_until(Path("begun").exists)
        job = list(descendants(manager.provisioner.pid))
        manager.interrupt_kernel()
        assert "Interrupt" in client.get_shell_msg(timeout=60)["content"]["ename"]
        wait_until(lambda: not any(map(is_alive, job)), 20)
        execute(selection)
        assert execute(answer)["text/plain"] == first
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
