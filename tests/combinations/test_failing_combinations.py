"""Runs a model that fails now and then on several workers, in every mode and under every policy.

Each failure that a run needed must be reported, and no design's count may freeze behind one.
"""

import random
from dataclasses import dataclass
from pathlib import Path

import failing_model
import numpy as np
import pytest
from helpers import kept, problem_of

import mpi_rs
from benchmarks.virtual import predict
from mpi_rs.core.arrays import make_requests
from mpi_rs.core.streams import Key

K = 12
MODEL = {"simulator": f"{failing_model.__file__}:simulate", "designs": {"x": range(K)}}
ADAPTIVE = {"procedure": "adaptive", "budget": 600}
GUIDED = {"procedure": "guided", "budget": 300}
SURE = {"until_sure": True, "delta": 0.4}
MODES = [
    {"procedure": "efg++", "budget": 600},
    {"procedure": "async-efg++", "budget": 600, "greedy_share": 0.5},
    {"procedure": "sh", "budget": 600},
    ADAPTIVE,
    GUIDED,
    SURE,
    ADAPTIVE | {"asynchronous": True},
    GUIDED | {"asynchronous": True},
    SURE | {"asynchronous": True},
    {"procedure": "adaptive", "time_budget": "2s"},
    {"time_budget": "2s", "budget": 900},
]
POLICIES = [{}, {}, {"on_failure": "drop"}, {"on_failure": -3.0}, {"retries": 4}]
SEEDS_A_RUN = 3
#: One run in this many has real workers, and the others virtual ones.
RUNS_A_REAL_ONE = 10


def pytest_generate_tests(metafunc):
    first, end = map(int, metafunc.config.option.combinations.split(":"))
    metafunc.parametrize("seed", range(first // SEEDS_A_RUN, end // SEEDS_A_RUN))


@dataclass
class Case:
    options: dict
    workers: int
    #: The mean time of an observation on a virtual worker, or None for real workers.
    seconds: float | None


def draw(seed):
    dice = random.Random(seed)
    options = MODES[seed % len(MODES)] | dice.choice(POLICIES) | MODEL
    options |= {"objective": "gain", "seed": seed, "keep_observations": True, "output": "run.h5"}
    # A greedy phase has streams of its own, which `failing_observations` doesn't follow.
    options["crn"] = "efg" not in options.get("procedure", "") and dice.random() < 0.3
    # The audit's calls are not needed, and would use up a failure that happens only once.
    options["audit"] = False
    failure = dice.choice(["always", "once"])
    if seed % RUNS_A_REAL_ONE < RUNS_A_REAL_ONE - 1:
        workers = dice.choice([2, 3, 9])
        # Quick observations are queued behind one another, and slow ones are not.
        seconds = dice.choice([0.001, 0.01]) * workers
        return Case(options | {"arguments": {"failure": failure}}, workers, seconds)
    if dice.random() < 0.5:
        options["isolate"] = True
        failure = f"killed {failure}"
    if "time_budget" in options:
        options["time_budget"] = "8s"  # which starting the job takes a part of
    return Case(options | {"arguments": {"failure": failure, "nap": 0.001}}, 2, None)


def carry_out(case):
    if case.seconds is None:
        return mpi_rs.select(workers=case.workers, quiet=True, **case.options)

    def law(designs, rng):
        return rng.exponential(case.seconds, len(designs))

    return predict(case.workers, law, **case.options)


def failing_observations(case, designs, numbers):
    """Return those of some observations whose first try fails."""
    key = Key(case.options["seed"], common=case.options["crn"])
    problem = problem_of(**MODEL, objective="gain")
    luck = problem.observe(key, make_requests(designs, numbers, 1)).outputs["luck"]
    fails = luck < failing_model.FAILURE_RATE
    return set(zip(designs[fails].tolist(), numbers[fails].tolist(), strict=True))


def test_failures_are_reported_and_no_count_freezes(seed):
    case = draw(seed)
    print(case)
    stops = not {"on_failure", "retries"} & case.options.keys()
    try:
        result = carry_out(case)
    except mpi_rs.SimulatorError as error:
        assert stops or "no design is left" in str(error)
        assert "no convergence" in str(error) or "killed by signal 9" in str(error)
        assert error.result.status == mpi_rs.load("run.h5").status == "failed"
        assert_it_stopped_promptly(case, error.result)
        return
    rows = kept("run.h5")
    needed = failing_observations(case, rows["design"], rows["number"])
    log = result.failure_log
    reported = set(zip(log["design"].tolist(), log["observation"].tolist(), strict=True))
    if case.options.get("on_failure") == "drop":
        assert not needed
        assert len(reported) == result.failures["designs"]
    else:
        assert needed == reported
    assert_no_count_froze(case, result, stops)


def logged_calls():
    """Return the design of each call that the model has had, and whether it failed."""
    calls = np.array(Path("calls").read_text().split(), int).reshape(-1, 2)
    return calls[:, 0], calls[:, 1] == 1


def assert_it_stopped_promptly(case, result):
    """A run that doesn't wait needs all that it asks for, so the first failure ends it."""
    _, failed = logged_calls()
    if result.settings["asynchronous"] and result.settings["on_failure"] == "stop":
        assert failed.sum() <= 2 * case.workers  # each holds at most two tasks


def assert_no_count_froze(case, result, stops):
    designs, failed = logged_calls()
    if not result.settings["asynchronous"]:
        return  # such a run can't end without all that it asked for
    if stops:
        assert failed.sum() <= 2 * case.workers
    uncounted = np.bincount(designs, minlength=K) - result.alternatives["count"]
    running = result.alternatives["dropped"] == 0
    # Up to a quarter more is computed than is used, and a killed child's last calls are repeated.
    assert uncounted[running].max() <= 0.25 * len(designs) + 10 * case.workers
    if result.stopped_by == "budget":
        assert result.observations == pytest.approx(result.budget, abs=2)
