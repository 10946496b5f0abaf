import functools
import os
import random
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import AWKWARD, awkward, codes, run, run_json, select, stored, study, table

import mpi_rs
from mpi_rs import InputError, ResultWarning

UNSOUND = {
    "fixed_seed": "no-variation",
    "fixed_again": "no-variation",
    "from_the_system": "not-repeatable",
    "remembering": "not-repeatable",
}


@pytest.mark.parametrize("name", UNSOUND)
def test_an_unsound_model_is_caught_in_runs_and_studies_and_claims_nothing(name):
    for seed, procedure in enumerate(["efg++", "adaptive", "ea", "sh", "greedy", "kt", "bi-pass"]):
        options = {
            "procedure": procedure,
            "seed": seed,
            "c": 200,
            "confirm": 3,
            "crn": seed % 2 > 0,
        }
        with pytest.warns(ResultWarning, match=UNSOUND[name]):
            result = select(f"{AWKWARD}:{name}", table(), delta=2, **options)
        assert codes(result) == [UNSOUND[name]]
        assert result.guarantee is None
        assert "95% level" not in str(result)
        assert "+/-" not in str(result)
    with pytest.warns(ResultWarning, match=UNSOUND[name]):
        result = study(f"{AWKWARD}:{name}", table(), true_mean="x", replications=3)
    assert "95%" not in str(result)


@pytest.mark.parametrize(
    ("name", "ranks"), [("fixed_seed", 3), ("remembering", 2), ("remembering", 3)]
)
def test_a_warning_reaches_every_output(name, ranks):
    printed = run_json(*awkward(name), "-o", "run.h5", ranks=ranks)
    (warning,) = printed["warnings"]
    assert warning["code"] == UNSOUND[name]
    assert ("fixed seed" if name == "fixed_seed" else "of design") in warning["message"]
    assert f"WARNING ({warning['code']})" in run("report", "run.h5", "--html", "run.html").out
    assert warning["code"] in Path("run.html").read_text()
    assert "95% " not in Path("run.html").read_text()
    with h5py.File("run.h5") as file:
        assert warning["code"] in file.attrs["warnings"]


def rounding(value):
    return value * (1 + 4e-16 * (os.urandom(1)[0] % 5))


SOUND = {
    "rare": lambda d, rng: rng.random() < 1e-3,
    "never": lambda d: d["x"] / 7 + 100 * (random.random() < 1e-9),
    "vectorized": mpi_rs.vectorized(lambda d, rng: d["x"] / 7 + (rng.random() < 1e-9)),
    "rounding": lambda d, rng: rounding(rng.normal(d["x"])),
    "rounding, far from 0": lambda d, rng: rounding(1e9 + rng.normal()),
    "rounding alone": lambda d, rng: rounding(d["x"] + (rng.random() < 1e-9)),
    "single precision": lambda d, rng: np.float32(
        rng.normal(50) * (1 + 1e-7 * (os.urandom(1)[0] % 3))
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_model_gets_no_warning(name):
    for seed in range(10):
        options = {"procedure": ["adaptive", "efg++"][seed % 2], "crn": seed % 3 == 0, "c": 20}
        assert select(SOUND[name], {"x": range(8)}, seed=seed, **options).warnings == []
    assert study(SOUND[name], {"x": range(8)}, replications=3).warnings == []


def test_a_coin_from_the_system_is_caught_although_two_tosses_often_agree():
    for seed in range(30):
        result = select(lambda d: os.urandom(1)[0] % 2, range(5), c=20, seed=seed)
        assert codes(result) == ["not-repeatable"]


def test_noise_far_from_zero_is_not_taken_for_rounding():
    with pytest.warns(ResultWarning, match="not-repeatable"):
        select(lambda d: 1e9 + random.SystemRandom().random(), range(5))


@pytest.mark.parametrize(("c", "extra"), [(5, 2), (100, 10), (2000, 24)])
def test_it_costs_little_changes_nothing_and_can_be_turned_off(c, extra):
    def simulate(design, rng):
        calls.append(0)
        return rng.normal(design["x1"])

    calls = []
    off = select(simulate, range(10), procedure="ea", c=c, audit=False)
    assert len(calls) == off.simulated == 10 * c
    on = select(simulate, range(10), procedure="ea", c=c)
    assert len(calls) - 10 * c == on.simulated == 10 * c + extra + 2  # which look for an effect
    assert (on.top, on.observations) == (off.top, off.observations)
    assert select(f"{AWKWARD}:from_the_system", table(), audit=False, c=5).selected.interval


def test_a_failure_in_the_audit_costs_nothing():
    calls = iter(range(60))
    result = select(
        lambda d, rng: rng.normal(d["x1"]) + 0 * next(calls), range(6), procedure="ea", c=10
    )
    assert (result.status, result.warnings) == ("complete", [])


def test_workers_that_share_a_file_are_caught():
    Path("model.sh").write_text(
        "echo \"$1 $2\" > in.$$; mv in.$$ in; sleep 0.02\nawk '{ print $1 + $2 / 2147483647 }' in"
    )
    words = "--command", "sh model.sh {x} {seed}", "--designs", table(), "-c", 8
    assert stored(*words).warnings == []
    (warning,) = stored(*words, ranks=4).warnings
    assert "--workdir" in warning["message"]


SCRIPT = """
import os, warnings, mpi_rs
from mpi4py import MPI

rank = MPI.COMM_WORLD.rank
def make(shift):
    return lambda d, rng: rng.normal(shift + d["x1"])
def in_set_order(d, rng):
    return sum(len(name) * rng.normal() for name in {"a" * n for n in range(1, 12)})

for simulate in (make(rank == 3), make(0) if rank else lambda d: 1, in_set_order, make(0)):
    try:
        found = mpi_rs.select(simulate, range(9), c=5, quiet=True).warnings
        said = [one["code"] + str("PYTHONHASHSEED" in one["message"]) for one in found]
    except mpi_rs.InputError as error:
        said = "code differs" in str(error)
    if rank == 0:
        print(said)
"""


def test_ranks_that_disagree_are_caught(monkeypatch):
    Path("script.py").write_text(SCRIPT)
    job = run(python=["script.py"], ranks=4, env={"PYTHONHASHSEED": "random"})
    caught = "['not-repeatableTrue']"
    assert job.out.split() == [caught, "True", caught, "[]"]
    assert job.err.count("ResultWarning") == 2


def priced(design, rng, price, log=None):
    if os.path.exists("stop") and design["x"] == 4:
        raise OSError("stopped")
    return price * design["x"] + rng.normal()


def closed_over(price):
    return lambda design, rng: priced(design, rng, price)


class Priced:
    def __init__(self, price):
        self.price = price

    def simulate(self, design, rng):
        return priced(design, rng, self.price)


@pytest.mark.parametrize(
    "make",
    [
        lambda price: functools.partial(priced, price=price, log=[os.urandom(4)]),
        closed_over,
        lambda price: Priced(price).simulate,
        lambda price: lambda design, rng, price=price: priced(design, rng, price),
    ],
)
def test_a_resume_at_another_price_is_refused(make):
    options = {"designs": {"x": range(1, 7)}, "output": "run.h5", "resume": True}
    Path("stop").touch()
    with pytest.raises(mpi_rs.SimulatorError):
        select(make(1), **options)
    os.unlink("stop")
    with pytest.raises(InputError, match="price was 1 and is now -1"):
        select(make(-1), **options)
    result = select(make(1.0), **options)
    assert (result.selected.index, result.warnings) == (5, [])


CACHING = """
import functools, random
import numpy as np

@functools.cache
def demand(x):
    return {draw}

def f(design, rng):
    return demand(design["x"]) + rng.normal(design["x"])
"""


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        ("np.random.normal()", ["not-repeatable"]),
        ("np.random.default_rng().normal()", ["not-repeatable"]),
        ("np.random.default_rng(x).normal()", []),
        ("sorted(random.sample(range(9), 9))[x]", []),  # it draws, but only to set itself up
    ],
)
def test_a_draw_that_is_cached_for_each_design_is_caught_in_one_process(draw, expected):
    Path("model.py").write_text(CACHING.format(draw=draw))
    assert codes(select("model.py:f", table(), c=20)) == expected
