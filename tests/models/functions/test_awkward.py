"""Ordinary models that nobody wrote for us must repeat, and behave as in plain Python."""

import copy
import os
import pickle
import random
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ONE_AND_THREE_RANKS,
    assert_same,
    awkward,
    quick_only,
    run,
    run_json,
    select,
    stored,
    table,
)
from scipy import stats

import mpi_rs

REPEATING = """held in_scipy spawned unseeded by_name in_set_order forking wandering starting_mpi
in_simpy in_salabim in_ciw in_mesa"""
PACKAGES = {"in_simpy": "simpy", "in_salabim": "salabim", "in_ciw": "ciw", "in_mesa": "mesa"}


@pytest.mark.parametrize(
    "name",
    quick_only(["held", "in_set_order", "forking"], REPEATING.split()),
)
def test_it_repeats_on_1_and_3_ranks_without_a_word(name):
    pytest.importorskip(PACKAGES.get(name, "numpy"))
    results = []
    for ranks in (1, 3):
        words = *awkward(name), "--procedure", "ea", "-c", 3, "--quiet", "-o", f"{ranks}.h5"
        job = run(*words, ranks=ranks, env={"SCRATCH": os.getcwd()})
        assert job.err == "" or name == "in_salabim"  # which seeds the global generator
        results.append(mpi_rs.load(f"{ranks}.h5"))
    assert_same(*results)
    assert (results[1].selected.index, results[1].warnings) == (3, [])
    assert np.median(results[0].alternatives["variance"]) > 0


def test_held_generators_are_independent_of_each_other_and_between_observations():
    held = {name: [np.random.default_rng(1)] for name in "ab"}

    def simulate(design):
        return (held["a"][0].normal() - held["b"][0].normal()) / 2**0.5

    result = select(simulate, range(50), procedure="ea", c=40).alternatives
    assert result["variance"].mean() == pytest.approx(1, abs=4 * (2 / 1950) ** 0.5)
    assert 40 * result["mean"].var(ddof=1) == pytest.approx(1, abs=4 * (2 / 49) ** 0.5)


def test_copies_of_rng_draw_as_it_does():
    def simulate(design, rng):
        copies = copy.deepcopy(rng), pickle.loads(pickle.dumps(rng))
        assert len({one.random() for one in (*copies, rng)}) == 1
        return rng.random()

    assert select(simulate, range(2)).status == "complete"


class Rule:
    def __init__(self):
        self.uses = 0


FIRST = Rule()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_may_change_its_design(vectorized):
    def simulate(design, rng=random):
        design["shifts"].append(1)
        design["more"]["rule"].uses += 1
        design["more"]["array"] += 1
        assert design["named"] is FIRST
        return sum(design["shifts"]) + design["more"]["rule"].uses + design["more"]["array"].sum()

    def in_rows(designs, rng):
        rows = zip(*designs.values(), strict=True)
        return [simulate(dict(zip(designs, row, strict=True))) for row in rows] + 0 * rng.random()

    designs = [
        {"shifts": [x, x + 1], "more": {"rule": Rule(), "array": np.zeros(1)}, "named": FIRST}
        for x in (1, 2, 3)
    ]
    model = (
        mpi_rs.vectorized(in_rows) if vectorized else lambda d, rng: simulate(d) + 0 * rng.random()
    )
    best = select(model, designs).selected
    assert (best.design["shifts"], best.mean, designs[2]["more"]["rule"].uses) == ([3, 4], 10, 0)


def test_a_distribution_in_a_cell_draws_from_the_observations_stream():
    designs = [{"law": copy.deepcopy(stats.norm(x))} for x in range(2)]
    ours = select(lambda design: design["law"].rvs(), designs, procedure="ea", c=10)
    plain = select(lambda design: np.random.normal(design["x1"]), range(2), procedure="ea", c=10)
    assert_same(ours, plain)


@ONE_AND_THREE_RANKS
def test_a_model_that_moves_and_parses_arguments_as_it_is_imported(ranks):
    os.mkdir("data")
    Path("data/offset").write_text("10")
    Path("model.py").write_text(
        "import argparse, os\nargparse.ArgumentParser().parse_args()\n"
        "os.chdir(os.path.dirname(__file__) + '/data')\n"
        "def f(design, rng): return int(open('offset').read()) + rng.random()"
    )
    run("--simulator", "model.py:f", "--designs", table(), "-c", 3, "-o", "run.h5", ranks=ranks)
    assert mpi_rs.load("run.h5").selected.mean > 10
    assert os.listdir("data") == ["offset"]


@pytest.mark.parametrize(
    ("how", "said", "ranks"),
    [
        *(
            (how, said, ranks)
            for how, said in [("exit", "STOP"), ("fault", "SIGSEGV")]
            for ranks in (1, 3)
        ),
        pytest.param("os._exit", "STOP", 1, marks=pytest.mark.thorough),
        pytest.param("abort", "SIGABRT", 1, marks=pytest.mark.thorough),
    ],
)
def test_a_death_inside_a_model_is_located_and_loses_nothing(how, said, ranks):
    words, env = (*awkward("dying"), "-o", "run.h5", "--resume"), {"DEATH": how}
    printed = run(*words, ranks=ranks, env=env, status=1).err
    assert "error: on observation " in printed
    assert "of design 4, {'x': 4}" in printed
    assert said in printed
    assert ", in dying\n" in printed
    assert mpi_rs.load("run.h5").status == "failed"
    (replay,) = (line for line in printed.splitlines() if "mpi_rs replay" in line)
    if ranks == 1:
        assert said in run(*shlex.split(replay)[3:], env=env, status=1).err
        assert_same(stored(*words), stored(*awkward("dying")))


@pytest.mark.parametrize("ranks", [1, 3])
def test_an_exit_during_the_import_is_a_failure(ranks):
    Path("model.py").write_text(
        "import ctypes, mpi4py.MPI as M\n"
        f"if M.COMM_WORLD.rank == {ranks - 1}: ctypes.CDLL(None).exit(0)\nf = abs"
    )
    job = run("--simulator", "model.py:f", "--designs", table(), ranks=ranks, status=1)
    assert 'model.py", line 2' in job.err


@pytest.mark.thorough
def test_a_model_that_waits_for_all_ranks_is_explained():
    assert run_json(*awkward("on_the_world"), "-c", 3)["selected"]["index"] == 3
    job = run(*awkward("on_the_world"), ranks=3, status=None)
    assert job.returncode != 0
    assert "COMM_WORLD" in job.err
    assert "--isolate" in job.err


def test_one_thread_a_rank_although_numpy_came_first():
    Path("script.py").write_text(
        "import numpy, mpi_rs, threadpoolctl, os\n"
        "os.write(1, b'%d ' % max(one['num_threads'] for one in threadpoolctl.threadpool_info()))"
    )
    unset = {"OPENBLAS_NUM_THREADS": None}
    assert run(python=["script.py"], ranks=2, env=unset).out.split() == ["1", "1"]
