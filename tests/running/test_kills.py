"""SIGKILL at random moments, then resume on another rank count. `make test-kills` runs them all."""

import random
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    FIXED_BUDGET,
    MODELS,
    THOMPSON,
    assert_same,
    ended,
    kill,
    model,
    problem_of,
    quick_only,
    rank_pids,
    run,
    started,
    stored,
    wait_until,
)

import mpi_rs
from mpi_rs.core.streams import Key

CASES = dict.fromkeys(
    [
        "own",
        "study",
        "kt --delta 0.6",
        *FIXED_BUDGET,
        "adaptive --crn",
        "gsp --delta 1",
        "efg+ --top 3",
        "adaptive --until-sure --delta 0.4",
        "guided --until-sure --delta 0.5",
        "adaptive --objective p80(value)",
        "adaptive --define cost=-x --define high=value>1 --objective cost --subject-to high>=0.3",
        "adaptive --define twice=2*value+5 --objective ratio(value,twice) --crn",
        "ea -c 20 --confirm 150 --scenario up:shift=1 --scenario down:shift=-1",
    ]
)


def progress():
    """Reading it is also the check that the file is whole."""
    if not Path("run.h5").exists():
        return 0, False
    result = mpi_rs.load("run.h5")
    return (
        result.done.sum() if result.kind == "study" else result.observations,
        result.status == "complete",
    )


@pytest.mark.parametrize("case", quick_only(["efg++"], CASES))
def test_kills_change_nothing(case, request):
    everything = request.config.getoption("--all-kills")
    rng, words = random.Random(case), [*model("slow", 12), "--seed", 1]
    if case == "study":
        words = ["study", *words, "-c", 4, "--replications", 40, "--true-mean", "x"]
    elif case == "own":
        words += ["--procedure", THOMPSON]
    else:
        words += ["--procedure", *case.split(), *["--greedy-share", 0.5] * ("efg" in case)]
        words += ["--stage", 6] * ("++" in case)
    expected = stored(*words, env={"NAP": "0"})
    total = expected.done.size if case == "study" else expected.observations
    words += ["-o", "run.h5", "--resume", "--checkpoint-every", 0.02]

    kills = 0
    for goal in sorted(rng.uniform(0, 0.9 * total) for _ in range(7 if everything else 2)):
        ranks, victim = rng.randint(1, 4), rng.choice(["all", "rank 0", "a worker"])
        before = progress()[0]
        least = max(goal, before + 1)
        with started(*words, ranks=ranks, env={"NAP": "0.008"}) as job:
            wait_until(
                lambda job=job, least=least: job.poll() is not None or progress()[0] >= least
            )
            time.sleep(rng.uniform(0, 0.03))
            pids = rank_pids(job)
            kill(
                {"all": [*pids.values(), job.pid], "rank 0": [pids[min(pids)]]}.get(
                    victim, [pids[max(pids)]]
                )
            )
            ended(job)
        assert progress()[0] >= before
        kills += not progress()[1]
    print(f"\n{case}: {kills} kills of an unfinished job")
    assert kills > 0

    run(*words, ranks=rng.randint(1, 4), env={"NAP": "0"})
    result = mpi_rs.load("run.h5")
    if case == "study":
        np.testing.assert_array_equal(
            result.replications["selected"], expected.replications["selected"]
        )
    elif case == "async-efg++":
        assert result.observations == result.budget
        assert_each_observation_is_used_once(result)
    else:
        assert_same(result, expected)
        assert (result.scenarios, result.sureness) == (expected.scenarios, expected.sureness)


def assert_each_observation_is_used_once(result):
    problem = problem_of(simulator=f"{MODELS}:normal", designs="designs.csv")
    for design, count in enumerate(result.alternatives["count"]):
        values = problem.observe(
            Key(1), np.array([[design, result.seeding["count"][design], count]])
        ).values
        assert result.alternatives["mean"][design] == pytest.approx(values.mean(), abs=1e-12)
