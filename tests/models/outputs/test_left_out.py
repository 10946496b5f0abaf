"""Whatever the means leave out is told, and no cap cuts off an output that the run needs."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import kept, run, script, select, stored, table, thorough

import mpi_rs
from mpi_rs.models.programs.forms import json_outputs

DESIGNS = {"x": range(6)}
MODEL = """
import os

def simulate(design, rng):
    x, luck = design["x"], rng.random()
    if os.path.exists("broken") and luck < 0.01:
        raise RuntimeError
    outputs = {f"own{x}.{i}": luck for i in range(60 * (luck < 0.5))}
    return outputs | {
        "the_objective": rng.normal(x),
        "wait": float("inf") if luck < 0.2 else None if luck < 0.3 else luck,
        "status": "fail" if luck < x / 10 else "ok",
        "id": hex(rng.integers(2**60)),
    }
"""


def words(result):
    return " ".join(str(result).split())


def with_extra(extra, **options):
    def simulate(design, rng):
        return {"gain": rng.normal(design["x"])} | extra(design["x"], rng)

    return select(simulate, DESIGNS, objective="gain", **options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_gaps_are_counted_in_the_summary_the_json_and_the_page(vectorized):
    def simulate(design, rng):
        luck = rng.random()
        wait = np.where(luck < 0.3, np.inf, np.where(luck < 0.4, np.nan, 1.0))
        return {"gain": design["x"] + luck, "luck": luck, "wait": wait}

    model = mpi_rs.vectorized(simulate) if vectorized else simulate
    options = {"procedure": "ea", "keep_observations": True, "output": "run.h5"}
    result = select(model, DESIGNS, objective="gain", **options)
    rows = kept("run.h5")
    luck = rows["luck"][rows["design"] == 5]
    infinite, gaps = (luck < 0.3).sum(), (luck < 0.4).sum()
    said = f"wait was infinite in {infinite} and NaN in {gaps - infinite} of the selected"
    assert said in words(result)
    assert said in json.dumps(result.as_dict()["notes"])
    assert mpi_rs.load("run.h5")._repr_html_().count(said) == 1


@pytest.mark.parametrize(
    ("extra", "said"),
    [
        (lambda x, rng: {"s": "fail" if x == 5 else "ok"}, "s had 'fail' in"),
        (lambda x, rng: {"s": f"fail at {rng.random()}" if x == 5 else "ok"}, "'fail at #.#' in"),
        (lambda x, rng: {"s": "fail" if x == 5 else rng.bytes(9).hex()}, "s had 'fail' in"),
        (lambda x, rng: {"s": rng.bytes(9).hex() if x == 5 else "ok"}, "it had 'ok' in 100%"),
        (lambda x, rng: {"error": "exit 3"} if x == 5 else {}, "error had 'exit 3' in"),
        (lambda x, rng: {"s": "fail" if rng.random() < 0.1 else "ok"}, " and 'fail' in"),
        (lambda x, rng: {"w": 1} if rng.random() < 0.5 else {}, "w was absent or not a number"),
        (lambda x, rng: {"w": 1 if rng.random() < 0.5 else "n/a"}, "w was 'n/a' in"),
        (lambda x, rng: {"w": np.inf}, "so it has no mean"),
        (lambda x, rng: {"w": np.timedelta64(3, "s")}, "w was a duration"),
    ],
)
def test_what_sets_the_winner_apart_is_told(extra, said):
    assert said in words(with_extra(extra))


@pytest.mark.parametrize("crn", [pytest.param(False, marks=thorough), True])
def test_nothing_is_said_of_constants_labels_ids_or_penalties(crn):
    def extra(x, rng):
        if rng.random() < 0.02:
            raise RuntimeError
        ids = {"id": rng.bytes(4).hex(), "run": f"run-{rng.integers(10**6)}", "at": f"1:{x}"}
        return ids | {"status": "ok", "label": f"x={x}", "error": None, "path": [1, 2]}

    result = with_extra(extra, crn=crn, on_failure=-1, procedure="adaptive")
    assert result.notes == []
    assert len(result.summaries["non-numbers"]) < 40


def test_a_front_member_and_a_baseline_are_told_of():
    def simulate(design, rng):
        x = design["x"]
        wait = np.inf if x == 9 and rng.random() < 0.5 else 1
        return {"a": x + rng.random(), "b": x, "wait": wait, "s": "fail" if x == 2 else "ok"}

    front = select(simulate, DESIGNS, trade_off="a:max,b:min")
    assert "observations of (x=2); in other designs it had 'ok'" in words(front)
    result = select(simulate, DESIGNS, objective="a", minimize=True, baseline={"x": 9})
    gaps = result.baseline.outputs["wait"]["gaps"]
    assert f"wait had no finite number in {gaps} of the baseline's" in words(result)


@pytest.mark.parametrize(
    "line", ["status: %s, loss = %s", '{"loss": %.0s0, "x": {"status": "fail"}}']
)
def test_a_programs_status_is_told(line):
    good = line.replace("%.0s0", "%.0s%s").replace("fail", "ok")
    script("model.sh", f"[ $1 = 5 ] && printf '{line}\\n' fail 0 || printf '{good}\\n' ok $2")
    options = {"objective": "loss", "minimize": True, "procedure": "ea", "c": 3, "audit": False}
    result = select(command="sh model.sh {x} {seed}", designs=DESIGNS, **options)
    assert "status had 'fail' in 3 of the selected design's 3" in words(result)


@pytest.mark.parametrize("vectorized", [False, True])
def test_needed_outputs_are_never_cut_off(vectorized):
    def simulate(design, rng):
        value = design["x"] + 0.1 * rng.random()
        return {f"output{i}": value for i in range(450)}

    result = select(
        mpi_rs.vectorized(simulate) if vectorized else simulate,
        DESIGNS,
        objective="p50(output449)",
        define={"a_long_definition": "output448", "only_reported": "output447"},
        subject_to=["a_long_definition <= 3.5", "ratio(output446, output445) >= 0.5"],
        keep_observations=True,
        output="run.h5",
        c=16,
    )
    assert result.selected.index == 3
    names = {"a_long_definition", "only_reported"}
    names |= {f"output{i}" for i in [*range(100), *range(445, 450)]}
    assert result.outputs.keys() - result.summaries.keys() == names
    assert kept("run.h5").keys() == names | {"design", "number", "value"}
    assert "are left out, starting with 'output100'" in words(result)


def test_new_names_in_every_call_stay_bounded():
    def extra(x, rng):
        names = (f"n{number}" for number in rng.integers(10**9, size=5))
        return dict.fromkeys(names, 1.0) | {"a_long_name_for_a_status": "fail" if x == 5 else "ok"}

    result = with_extra(extra, procedure="ea")
    assert len(result.outputs) == 101
    assert "status had 'fail' in 100 of" in result.notes[0]
    assert len(result.notes) <= 8


def test_a_programs_needed_output_comes_after_any_number_of_others():
    whole = {f"part{i}": {"cost": [i]} for i in range(3000)}
    assert json_outputs(whole, ["Part2999.cost"])["part2999.cost"] == 2999
    Path("answer").write_text(f"starting\n{json.dumps(whole)}\n{json.dumps(whole)}\n")
    options = {"objective": "part2999.cost", "procedure": "ea", "c": 1, "audit": False}
    assert select(command="cat answer", designs=[1, 2], **options).selected.mean == 2999


def assert_same_outputs(one, other):
    assert one.notes == other.notes
    assert [note.split()[0] for note in one.notes if " was " not in note][0] == "status"
    np.testing.assert_equal(
        {name: output["count"] for name, output in one.outputs.items()},
        {name: output["count"] for name, output in other.outputs.items()},
    )


@pytest.mark.parametrize("procedure", ["adaptive", pytest.param("efg++", marks=thorough)])
def test_it_is_the_same_on_any_rank_count_and_after_a_resume(procedure):
    script("model.py", MODEL)
    options = {"objective": "the_objective", "procedure": procedure, "c": 50}
    whole = select("model.py:simulate", table(), **options)
    assert "too many outputs" in whole.notes[-1]
    command = "--simulator", "model.py:simulate", "--designs", table(), "--seed", 1, "-c", 50
    command += "--objective", "the_objective", "--procedure", procedure, "-o", "run.h5"
    Path("broken").touch()
    run(*command, status=1)
    assert mpi_rs.load("run.h5").observations > 0
    Path("broken").unlink()
    assert_same_outputs(whole, stored(*command, "--resume", ranks=3))


def test_a_continued_run_goes_on_counting_in_a_table_whose_rows_have_moved():
    def simulate(design, rng):
        return {"loss": rng.normal(-design["x"]), "s": "fail" if design["x"] == 5 else "ok"}

    select(simulate, DESIGNS, objective="loss", minimize=True, procedure="ea", output="run.h5")
    result = select(simulate, {"x": range(-2, 6)}, continue_from="run.h5", budget=200)
    count = result.selected.count
    assert count > 100
    assert f"s had 'fail' in {count} of the selected design's {count} " in words(result)
