import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, assert_same, quick_only, run, stored
from scipy import stats

import mpi_rs


def both_ways(example):
    shutil.copytree(ROOT / "examples" / example, ".", dirs_exist_ok=True)
    if example == "compiled":
        run("-i", "waiting.pyx", python=["-m", "Cython.Build.Cythonize"], env={"CFLAGS": "-O0"})
    alone, parallel = (stored("--config", "run.toml", "--seed", 1, ranks=n) for n in (1, 3))
    assert_same(alone, parallel)
    return alone


def exact_inventory_cost(s, top):
    """By propagating the stock's distribution through the year."""
    levels = np.arange(-60, top + 1)
    after = np.where(levels <= s, top, levels)
    move = stats.poisson.pmf(after[:, None] - levels, 10)
    weekly = 64 * (levels <= s) + move @ np.where(levels > 0, levels, -9 * levels)
    state, total = (levels == top).astype(float), 0
    for _ in range(52):
        total, state = total + state @ weekly, state @ move
    return total / 52


def test_inventory_finds_the_exact_best():
    result = both_ways("inventory")
    costs = list(map(exact_inventory_cost, result.designs["s"], result.designs["S"]))
    assert result.selected.index == np.argmin(costs)


def test_external_program_finds_the_critical_fractile():
    assert both_ways("external").selected.design == {"order": 40}


def test_input_deck_finds_the_minimum_of_the_designs_that_converge():
    result = both_ways("input_deck")
    assert (result.selected.design, result.failures["designs"]) == ({"thickness": 4}, 1)
    assert result.selected.outputs["sag"]["mean"] == pytest.approx(32 / 4**2, rel=0.1)


def test_persistent_program_finds_the_critical_fractile():
    assert both_ways("persistent").selected.design == {"order": 40}


@pytest.mark.parametrize(
    "example",
    quick_only(
        ["simpy_queue"],
        ["simpy_queue", "compiled", "own_procedure"]
        + [f"simopt_{name}" for name in ("sourcing", "network", "questions")],
    ),
)
def test_example_agrees_on_1_and_3_ranks(example):
    if example.startswith("simopt"):
        pytest.importorskip("simopt")
    assert both_ways(example).status == "complete"


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("example", "program", "is_sensible"),
    [
        ("circuit", "ngspice", lambda result: 4.3 < result.selected.mean < 6),
        ("traffic_light", "sumo", lambda result: result.selected.design["main_green"] >= 30),
        ("r_script", "Rscript", lambda result: result.selected.design == {"tickets": 110}),
    ],
)
def test_a_real_program_needs_no_wrapper(example, program, is_sensible):
    if not shutil.which(program):
        pytest.skip(f"{program} isn't installed")
    result = both_ways(example)
    assert is_sensible(result)
    assert not result.warnings


def test_analysis():
    result = stored("--problem", "flowline:s1=6,s2=5")
    printed = run(result.output, python=[ROOT / "examples/analysis/most_sampled.py"]).out
    assert printed.startswith(f"status complete, selected {result.selected.index}\n")
    assert f"of {result.alternatives['count'].max()}\n" in printed


def test_the_tutorial_as_it_stands():
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    printed = []
    for language, text in blocks:
        if language == "sh":
            printed.append(run(*shlex.split(text)[3:]).out)
        else:
            Path(text.split()[1]).write_text(text)
    headline, checked, decision, _, curve = printed
    assert headline.startswith("Selected design")
    assert "Next, run" in checked and "--procedure" not in checked
    result = mpi_rs.load("desk.h5")
    assert (result.selected.design, result.baseline.verdict) == (
        {"staff": 6, "speed": 1.2},
        "better",
    )
    assert (result.selected.feasible, result.baseline.rival) == ("yes", result.selected.index)
    assert (result.settling_budget, "Next:" in decision) == (None, False)
    assert 0.17 < result.baseline.gain / result.baseline.mean < 0.24
    assert "Cost a day over staff and speed" in Path("desk.html").read_text()
    assert curve.startswith("The trade-off of lowest Cost a day against lowest Wait (minutes)")


@pytest.mark.thorough
def test_the_dask_example_staffs_its_desk_within_the_limit():
    shutil.copytree(ROOT / "examples/dask_cluster", ".", dirs_exist_ok=True)
    # By Erlang's formula, the mean wait is 0.51 with four agents, and 0.12 with five.
    assert "Selected design: agents=5 " in run(python=["staffing.py"]).out


def test_the_example_by_hand_goes_on_day_by_day(capsys):
    for _ in range(12):
        runpy.run_path(str(ROOT / "examples/by_hand/oven.py"), run_name="__main__")
        if "Selected design: degrees=220 " in capsys.readouterr().out:
            break
    assert mpi_rs.load("oven.h5").selected.design == {"degrees": 220}
