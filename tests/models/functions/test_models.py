import doctest
import importlib
import random
import shlex
import sys
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    MODELS,
    assert_near,
    assert_same,
    model,
    quick_only,
    run,
    select,
    stored,
    table,
    thorough,
)

import mpi_rs
from mpi_rs import InputError, SimulatorError

STANDARD_NORMAL = """python_global numpy_global python_reseeded numpy_reseeded long_lived unseeded
spawning in_arrays row_by_row"""


@pytest.mark.parametrize(
    "name", quick_only(["numpy_reseeded", "long_lived", "in_arrays"], STANDARD_NORMAL.split())
)
def test_any_source_of_randomness_is_independent_and_reproducible(name):
    result = select(f"{MODELS}:{name}", table(50), procedure="ea", c=40)
    mean, variance = result.alternatives["mean"], result.alternatives["variance"]
    assert variance.mean() == pytest.approx(1, abs=4 * (2 / 1950) ** 0.5)
    assert 40 * mean.var(ddof=1) == pytest.approx(1, abs=4 * (2 / 49) ** 0.5)
    words = "--procedure", "ea", "-c", 40, "--seed", 1
    assert_same(result, stored(*model(name, 50), *words, ranks=3))
    common = select(f"{MODELS}:{name}", table(3), procedure="ea", c=5, crn=True)
    assert np.ptp(common.alternatives["mean"]) == 0


def test_the_users_global_generators_are_left_as_they_were():
    def next_draws(between):
        random.seed(5)
        np.random.seed(5)
        between()
        return random.random(), np.random.random()

    def simulate(design):
        return random.random() + np.random.random()

    assert next_draws(lambda: select(simulate, [1, 2])) == next_draws(lambda: None)


Row = namedtuple("Row", "x1 x2")


@pytest.mark.parametrize(
    "designs",
    [
        [{"x1": 1, "x2": 5}, {"x1": 2, "x2": 5}],
        {"x1": [1, 2], "x2": np.array([5, 5])},
        np.array([[1, 5], [2, 5]]),
        [(1, 5), (2, 5)],
        [Row(1, 5), Row(2, 5)],
        pd.DataFrame({"x1": [1, 2], "x2": [5, 5]}),
        mpi_rs.grid({"x1": [1, 2, 3], "x2": [5]}, "x1 + x2 < 8"),
    ],
)
def test_every_form_of_designs(designs):
    def simulate(design, rng):
        assert type(design["x1"]) is int
        return design.pop("x1")  # changing a design must not reach the next call

    assert select(simulate, designs).selected.design == {"x1": 2, "x2": 5}


@pytest.mark.parametrize(
    "value", [np.nan, np.inf, None, "3", [1, 2], 1j, 1e200, 10**400, {"a": 1, "b": 2}]
)
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_bad_output_names_its_design(value, vectorized):
    def one(design, rng):
        return value if design["x"] == 2 else 1.0

    def many(designs, rng):
        return np.fromiter((one({"x": x}, rng) for x in designs["x"]), object)

    with pytest.raises(SimulatorError, match=r"(?s)observation \d+ of design 2.*mpi_rs.replay\("):
        select(mpi_rs.vectorized(many) if vectorized else one, {"x": range(5)})


def test_the_python_replay_call_gives_the_failing_observation():
    def simulate(design, rng):
        drawn.append(rng.random())
        return None if drawn[-1] < limit else 1

    drawn, limit = [], 0.1
    with pytest.raises(SimulatorError) as caught:
        select(simulate, {"x": range(5)}, crn=True, procedure="ea")
    failing, limit = drawn[-1], 0
    eval(str(caught.value).splitlines()[-2], {"mpi_rs": mpi_rs, "simulate": simulate})
    assert drawn[-2:] == [failing, failing]


def test_an_objective_is_chosen_among_named_outputs():
    def simulate(design, rng):
        return {"up": design["x"], "down": -design["x"]}

    assert select(simulate, {"x": range(5)}, objective="down").selected.index == 0
    with pytest.raises(SimulatorError, match="'up', 'down', but not 'cost'"):
        select(simulate, {"x": range(5)}, objective="cost")


def test_a_vectorised_model_may_not_use_the_global_generator():
    with pytest.raises(SimulatorError, match="Draw from `rng`"):
        select(mpi_rs.vectorized(lambda d, rng: np.random.random(len(rng))), [1, 2])


@thorough
def test_confirmation_intervals_cover_although_selected_means_do_not():
    runs = [
        select(problem="sc-cv:k=30,gap=0", procedure="ea", c=10, confirm=8, seed=seed)
        for seed in range(1000)
    ]
    confirmed = [run.selected.confirmation.interval for run in runs]
    assert_near(np.mean([low < 0 < high for low, high in confirmed]), 0.95, 1000)
    assert np.mean([run.selected.interval[0] < 0 for run in runs]) < 0.8
    assert runs[0].observations == 300


@pytest.mark.parametrize("name", ["sim.py:f", "sim:f", "folder/json.py:f"])
def test_models_may_import_their_neighbours(name):
    Path("folder").mkdir()
    folder = Path(name).parent
    (folder / "neighbour.py").write_text("import random\nOFFSET = random.random()")
    for file in ("sim.py", "folder/json.py"):
        Path(file).write_text("import neighbour\ndef f(d, rng): return d['x'] + neighbour.OFFSET")
    result = stored("--simulator", name, "--designs", table(), ranks=3)
    assert result.selected.index == 5
    assert result.alternatives["variance"].max() == 0


def program(code):
    Path("program.py").write_text(f"import os, sys, time\n{code}")
    return f"{shlex.quote(sys.executable)} -S program.py"


def test_a_cell_stays_one_argument_and_mpi_stays_out_of_the_environment():
    label = "a b; $(touch hit) 'q' {seed}"
    Path("designs.csv").write_text(f"my label\n{label}\nb\n")
    command = program(
        "assert len(sys.argv) == 3 and 0 < int(sys.argv[2]) < 2**31\n"
        "assert not [name for name in os.environ if name.startswith(('PMI', 'OMPI_COMM'))]\n"
        "print('starting'); print(len(sys.argv[1]))"
    )
    words = "--command", f"{command} {{my label}} {{seed}}", "--designs", "designs.csv", "-c", 2
    assert stored(*words, ranks=2).selected.mean == len(label)
    assert not Path("hit").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("sys.exit('no licence')", "status 1.\nno licence"),
        ("print(1); print(2)", "one number"),
        ("print('1,5')", "one number"),
        ("print('nan')", "finite"),
        ("time.sleep(1000)", "--simulation-timeout"),
    ],
)
def test_a_programs_failure(code, message):
    words = "--command", program(code), "--designs", table(), "--simulation-timeout", 2
    assert message in run(*words, status=1).err


def test_a_time_out_ends_the_programs_children_too():
    Path("model.sh").write_text("sleep 1000 &\necho $! > child\nwait\n")
    run("--command", "sh model.sh", "--designs", table(), "--simulation-timeout", 1, status=1)
    state = Path(f"/proc/{Path('child').read_text().strip()}/stat")
    assert not state.exists() or " Z " in state.read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("echo {y}", "unknown name"),
        ("no-such-program", "isn't found"),
        ("echo 1 | cat", "no shell"),
        ("echo 'a", "quotes"),
    ],
)
def test_a_bad_command_is_refused(command, message):
    with pytest.raises(InputError, match=message):
        select(command=command, designs={"x": [1]})


@pytest.mark.parametrize(
    "module",
    ["api", "theory", "designs.grid", "models.functions.vectorized", "procedures.sampler"],
)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"mpi_rs.{module}"))
    assert outcome.attempted > 0
    assert outcome.failed == 0
