"""What rank 0 receives and computes in a job of 41 ranks. As a script, it is one of them."""

import json
import subprocess
import sys
import time
from typing import Any

WORKERS = 40


def measured(problem: str) -> dict[str, float]:
    words = ["--problem", problem, "--seed", "1", "--quiet", "--json", "-o", "b.h5", "--overwrite"]
    command = ["mpiexec", "-n", str(WORKERS + 1), sys.executable, __file__, *words]
    subprocess.run(command, check=True, capture_output=True)
    with open("rank0.json") as file:
        return json.load(file)


def rank0() -> None:
    """rank 0's load on 41 ranks: bytes received, and processor time outside its waits"""
    from .running import run, show

    seconds_each = min(run()["wall_seconds"] for _ in range(3)) / 1_177_400
    show(
        "received in the headline run",
        f"{measured('flowline')['bytes'] / 1e6:.2f} MB",
        "target 2.5 MB",
    )
    own = min(measured("flowline:s1=60,s2=60")["seconds"] for _ in range(3))
    share = seconds_each * 100 * 100_949 / WORKERS
    beside = f"a worker's share is {share:.2f} s; target 1x"
    show("computing at k = 100,949", f"{own:.2f} s, {own / share:.2f}x", beside)


def _one_rank() -> int:
    """Run the program, with counters around the selection, rank 0's waits and its receives."""
    from mpi_rs.cli.main import main
    from mpi_rs.engines.mpi import messages, pool, slices, transport
    from mpi_rs.process.launcher import announced_rank
    from mpi_rs.running.job import SelectionJob

    if announced_rank():
        return main()

    totals = {"bytes": 0.0, "seconds": 0.0}

    def timed(owner: Any, name: str, sign: int, only_within: bool) -> None:
        def wrapper(*given: Any) -> Any:
            if only_within and "within" not in totals:
                return plain(*given)
            started = time.thread_time()
            totals.setdefault("within", 0)
            answer = plain(*given)
            totals["seconds"] += sign * (time.thread_time() - started)
            if sign > 0 and not only_within:
                del totals["within"]
            return answer

        plain = getattr(owner, name)
        setattr(owner, name, wrapper)

    def counting(owner: Any, name: str, size: Any) -> None:
        def wrapper(*given: Any) -> Any:
            totals["bytes"] += size(*given)
            return plain(*given)

        plain = getattr(owner, name)
        setattr(owner, name, wrapper)

    timed(SelectionJob, "run_on_engine", 1, False)
    timed(transport.Waiter, "until", -1, True)
    counting(slices.SliceUnderWay, "replies", lambda one: one._gathered.nbytes)
    counting(
        pool.Pool,
        "_take_answer",
        lambda one, worker, *rest: messages.REPORT.size + 1 + 8 * one._queues[worker][0].units,
    )
    status = main()
    with open("rank0.json", "w") as file:
        json.dump(totals, file)
    return status


if __name__ == "__main__":
    sys.exit(_one_rank())
