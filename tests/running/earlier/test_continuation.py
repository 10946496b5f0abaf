import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_same, codes, kept, run, select, stored, table, thorough

import mpi_rs

DESIGNS = {"x": list(range(30))}


def simulate(design, rng):
    cost = rng.normal(abs(design["x"] - 20) / 5)
    return {"cost": cost, "twice": 2 * cost}


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("efg++", "adaptive"),
        ("kt", "adaptive"),
        ("adaptive", None),
        pytest.param("guided", None, marks=thorough),
        ("sh", "guided"),
    ],
)
def test_no_observation_is_made_twice_and_all_count(first, then, crn):
    options = {"procedure": first, "delta": 0.5 if first == "kt" else None, "crn": crn}
    old = select(
        simulate,
        DESIGNS,
        objective="cost",
        minimize=True,
        keep_observations=True,
        output="0.h5",
        seed=5,
        **options,
    )
    before = Path("0.h5").read_bytes()
    for step, budget in ((1, 900), (2, 7)):
        files = {"continue_from": f"{step - 1}.h5", "output": f"{step}.h5"}
        new = select(
            simulate,
            DESIGNS,
            seed=None,
            procedure=then,
            budget=budget,
            keep_observations=True,
            **files,
        )
        assert 0.5 * budget < new.observations <= budget
    assert (new.seed, new.settings["minimize"], new.settings["crn"]) == (5, True, crn)
    assert Path("0.h5").read_bytes() == before
    rows = kept("2.h5")
    assert (
        len(rows["value"])
        == new.observations + new.continued_from["observations"]
        > old.observations
    )
    assert max(Counter(zip(rows["design"], rows["number"], strict=True)).values()) == 1
    for design in np.flatnonzero(new.alternatives["count"] > 1):
        values = rows["value"][rows["design"] == design]
        assert new.alternatives["mean"][design] == pytest.approx(values.mean())
        assert new.alternatives["variance"][design] == pytest.approx(values.var(ddof=1))
    assert abs(new.selected.index - 20) <= 1


def test_the_summary_gives_a_command_that_works_on_any_rank_count():
    Path("my model.py").write_text("def f(d, rng, gap): return rng.normal(gap * d['x'])")
    words = "--simulator", "my model.py:f", "--designs", table(), "--argument", "gap=0.1"
    printed = run(*words, "--seed", 1, "-o", "run.h5").out
    assert "too close to call" in printed
    command = shlex.split(next(line for line in printed.splitlines() if "--continue-from" in line))
    alone = stored(*command[3:])
    assert alone.observations == int(command[command.index("--budget") + 1])
    assert_same(alone, stored(*command[3:-1], "three.h5", ranks=3))


def test_a_first_release_file_is_continued():
    path = DATA / "v1/run.h5"
    old, new = mpi_rs.load(path), select(continue_from=path, budget=500, seed=None)
    total = old.alternatives["count"] + old.seeding.get("count", 0)
    assert (new.alternatives["count"] - total).min() >= 0
    assert new.alternatives["count"].sum() == total.sum() + 500


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"designs": {"x": list(range(1, 31))}}, "table of designs"),
        ({"seed": 2}, "--seed was 1"),
        ({"objective": "twice"}, "--objective was cost"),
        ({"crn": False}, "--crn"),
        ({"output": "old.h5", "overwrite": True}, "is an input"),
        ({"procedure": "efg+"}, "one of: auto, adaptive, guided"),
        ({"subject_to": "wait <= 1"}, "it holds cost, twice"),
    ],
)
def test_a_change_is_named(change, named):
    options = {"simulator": simulate, "designs": DESIGNS, "objective": "cost"}
    select(**options, c=10, output="old.h5")
    with pytest.raises(mpi_rs.InputError, match=named):
        select(**options | change, continue_from="old.h5")


def test_edited_code_is_refused_if_its_numbers_differ_and_else_warned_of():
    words = "--simulator", "model.py:f", "--designs", table(), "-c", 20
    Path("model.py").write_text("def f(d, rng): return rng.normal(d['x'])")
    run(*words, "-o", "old.h5")
    Path("model.py").write_text("def f(d, rng): return rng.normal(d['x']) + 1")
    assert "code has changed" in run(*words, "--continue-from", "old.h5", status=2).err
    Path("model.py").write_text("def f(d, rng): return rng.normal(d['x']) + 0.0 * 1")
    assert codes(stored(*words, "--continue-from", "old.h5")) == ["model-changed"]


def test_dropped_designs_stay_out():
    calls = Counter()

    def picky(design, rng):
        calls[design["x"]] += 1
        return 1 / (design["x"] < 29) + rng.normal(design["x"])

    select(picky, DESIGNS, on_failure="drop", procedure="adaptive", output="old.h5")
    result = select(picky, DESIGNS, continue_from="old.h5")
    assert (result.selected.index, result.failures["designs"], calls[29]) == (28, 1, 1)
