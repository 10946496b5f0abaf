"""A stop in the middle of a procedure's computation is prompt, and changes no answer."""

import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    assert_same,
    ended,
    kill,
    quick_only,
    rank_pids,
    script,
    select,
    started,
    table,
    thorough,
    wait_until,
)

import mpi_rs
from mpi_rs.procedures import stopping


def simulate(design, rng):
    point = np.array(list(design.values()), float)
    return {"gain": rng.normal(-((point - 3) ** 2).sum()), "load": rng.normal(point.sum())}


def box(size, highest):
    return mpi_rs.space({"x": {"from": 0, "to": highest, "size": size}})


TABLE = {"a": np.arange(49) // 7, "b": np.arange(49) % 7}
LIMITED = {"objective": "gain", "subject_to": "load <= 5"}
SEARCHES = {
    "table": (TABLE, {"budget": 16, **LIMITED}),
    "ample": (TABLE, {"budget": 1200, "crn": True, **LIMITED}),
    "listed": (box(2, 6), {"budget": 30, **LIMITED}),
    "space": (box(2, 6.5), {"budget": 30, **LIMITED}),
    "cloud": (box(5, 6.5), {"budget": 1500, "objective": "gain"}),
    "front": (TABLE, {"budget": 40, "trade_off": "gain:max,load:min"}),
    "sure": (TABLE, {"budget": 1500, "objective": "gain", "until_sure": True, "delta": 0.5}),
}


class StopsOnce:
    """Stands for the guard, and counts the places at which a procedure could stop."""

    def __init__(self, stop_at=None):
        self.stop_at = stop_at
        self.checks = 0

    def check(self):
        self.checks += 1
        if self.checks == self.stop_at:
            raise mpi_rs.StoppedError("stopped.")


@pytest.mark.parametrize("name", quick_only(["table"], SEARCHES))
def test_a_step_that_is_left_halfway_is_taken_again(name, monkeypatch):
    designs, options = SEARCHES[name]
    options = {"procedure": "guided", **options}
    monkeypatch.setattr(stopping, "guard", unbroken := StopsOnce())
    expected = select(simulate, designs, **options)

    # The last place is in the final ranking, after all plans.
    for stop_at in np.linspace(1, unbroken.checks, 4 if name == "table" else 8).astype(int):
        monkeypatch.setattr(stopping, "guard", StopsOnce(stop_at))
        with pytest.raises(mpi_rs.StoppedError):
            select(simulate, designs, output=f"{stop_at}.h5", **options)
        resumed = select(simulate, designs, output=f"{stop_at}.h5", resume=True, **options)
        assert_same(resumed, expected)


MANY_LIMITS = """
import time

from mpi_rs.procedures.guided.surface import Surface

condition = Surface.condition


def slowly(surface, values):
    open("fitting", "w").close()
    time.sleep(0.05)
    condition(surface, values)


Surface.condition = slowly


def simulate(design, rng):
    limited = {f"load{i}": rng.normal(design["x"]) for i in range(49)}
    return {"gain": rng.normal(design["x"]), **limited}
"""


@pytest.mark.parametrize(
    ("ranks", "signalled"),
    [(1, 0), pytest.param(3, 0, marks=thorough), pytest.param(3, 1, marks=thorough)],
)
def test_sigterm_ends_a_step_that_would_take_minutes(ranks, signalled):
    script("model.py", MANY_LIMITS)
    words = ["--simulator", "model.py:simulate", "--designs", table(300), "--objective", "gain"]
    for i in range(49):
        words += ["--subject-to", f"load{i} <= 200"]
    words += ["--procedure", "guided", "--budget", 60, "-o", "run.h5"]
    if ranks > 1:
        words.append("--asynchronous")
    with started(*words, ranks=ranks) as job:
        wait_until(Path("fitting").exists)
        kill([rank_pids(job)[signalled]], signal.SIGTERM)
        job.wait(15)
        ended(job, 75)
    assert mpi_rs.load("run.h5").status == "interrupted"
