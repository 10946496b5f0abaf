import json
import shlex
from pathlib import Path

import pytest
from helpers import awkward, model, run, run_json, table, thorough


def test_a_sound_model_gets_a_command_that_works():
    found = run_json("check", *model("normal"), "-c", 5, ranks=2)
    assert (found["repeatable"], found["varies"], found["warnings"]) == (True, True, [])
    assert found["crn_variance_ratio"] < 1e-9
    assert found["expected_seconds"]["1"] == pytest.approx(30 * found["seconds_per_observation"])
    assert [path.name for path in Path().iterdir()] == ["designs.csv"]
    command = shlex.split(found["advice"].splitlines()[-1])
    assert not {"--crn", "--procedure"} & set(command)
    assert "Selected design: x=" in run(*command[6:]).out


def test_common_random_numbers_that_gain_nothing_are_not_advised():
    Path("model.py").write_text(
        "def f(d, rng): return {'cost': rng.normal(size=9)[d['x']], 'wait': 1}"
    )
    words = "check", "--simulator", "model.py:f", "--designs", table(), "--objective", "cost"
    found = run_json(*words, "--seed", 1)
    assert found["crn_variance_ratio"] == pytest.approx(1, abs=0.25)
    assert found["outputs"] == ["cost", "wait"]
    assert "--crn" not in found["advice"]


@thorough
def test_a_slow_model_is_called_only_a_few_times():
    found = run_json("check", *model("logged", 500), env={"NAP": "0.5"})
    assert found["calls"] == len(Path("values.log").read_text().splitlines()) <= 8
    assert found["seconds_per_observation"] >= 0.5


@pytest.mark.parametrize(
    ("name", "status", "codes"),
    [
        ("fixed_seed", 0, ["no-variation"]),
        ("from_the_system", 1, ["not-repeatable"]),
        ("remembering", 1, ["not-repeatable"]),
    ],
)
def test_an_unsound_model(name, status, codes):
    found = json.loads(run("check", *awkward(name), "--json", status=status).out)
    assert [warning["code"] for warning in found["warnings"]] == codes
    assert found["repeatable"] == (status == 0)


def test_data_that_differs_in_every_process_is_caught():
    Path("model.py").write_text("import os\nA = os.getpid()\ndef f(d, rng): return rng.normal(A)")
    job = run("check", "--simulator", "model.py:f", "--designs", table(), status=1)
    assert "not-repeatable" in job.out


def test_a_failing_model():
    job = run("check", *model("exits"), "--json", status=1)
    assert "of design 3" in job.err
    assert json.loads(job.out)["repeatable"] is None


def test_a_run_that_would_take_weeks_gets_a_time_budget():
    words = *model("slow", 3), "--budget", 10**8, "--no-audit"
    advice = run_json("check", *words, env={"NAP": "0.02"})["advice"]
    assert "would take about" in advice
    assert "--time-budget 1h" in advice
    assert "--procedure" not in advice


LIMITED = "--simulator", "m.py:f", "--config", "run.toml", "--objective", "cost", "--minimize"


def checked(model, *words, status=0, factors="[grid]\nx = { from = 1, to = 12 }"):
    Path("m.py").write_text(f"import os\ndef f(d, rng): return {model}")
    Path("run.toml").write_text(f"seed = 1\n{factors}")
    return run_json("check", *LIMITED, *words, status=status)


def test_a_limited_output_is_judged_beside_a_cost_without_noise():
    found = checked("{'cost': d['x'], 'wait': 20 / d['x'] + rng.random()}", "--subject-to=wait<=3")
    assert (found["varies"], found["varying"], found["warnings"]) == (True, ["wait"], [])
    assert found["crn_variance_ratio"] < 0.1
    found = checked("{'cost': d['x'], 'wait': os.urandom(1)[0]}", "--subject-to=wait<=3", status=1)
    assert (found["repeatable"], "gave wait" in found["warnings"][0]["message"]) == (False, True)


def test_the_advice_runs_where_a_baseline_takes_budget_and_a_file_is_in_the_way():
    Path("run.h5").write_text("precious")
    model = "{'cost': d['x'], 'wait': rng.exponential(20 / d['x'])}"
    found = checked(model, "--subject-to=wait<=3", "--baseline", 11, "--budget", 26)
    words = shlex.split(found["advice"].partition("-m mpi_rs ")[2])
    assert (run(*words).returncode, Path("run.h5").read_text()) == (0, "precious")


def test_a_factor_that_matters_only_in_a_corner_isnt_called_unused():
    space = "[space]\n" + "".join(f"{name} = {{ from = 0.0, to = 1.0 }}\n" for name in "xyz")
    model = "{'cost': rng.normal(d['x']) + d['y'] * (d['x'] > 0.93) + 0 * d['z']}"
    assert checked(model, factors=space)["unused_columns"] == ["z"]
