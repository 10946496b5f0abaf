"""What the loop does for every procedure: judging the pace, hangs, fresh numbers and scenarios."""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ONE_AND_THREE_RANKS,
    codes,
    kept,
    quick_only,
    run,
    select,
    started,
    stored,
    thorough,
    wait_until,
)

import mpi_rs
from benchmarks.virtual import predict
from mpi_rs.procedures.context import View
from mpi_rs.storage import hdf5

REAL = {"from": 0.0, "to": 1.0}
LINE = mpi_rs.space({"x": REAL})


def taking(seconds):
    return lambda designs, rng: np.full(len(designs), seconds)


def bowl(design, rng):
    return {"y": rng.normal(-((design["x"] - 0.4) ** 2), 0.02), "z": design["x"]}


def timed_model(body, designs):
    Path("m.py").write_text(f"import time\ndef f(design, rng):\n    x = design['x']\n    {body}\n")
    Path("run.toml").write_text(f"simulator = 'm.py:f'\nseed = 1\n{designs}\n")
    return "--config", "run.toml"


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("procedure", ["adaptive", "guided", None])
def test_a_timed_run_widens_after_a_slow_start(procedure, crn):
    calls = itertools.count()

    def law(designs, rng):
        return np.array([3.0 if next(calls) < 10 else 0.02 for _ in designs])

    def simulate(design, rng):
        return rng.normal(-((design["staff"] - 21) ** 2))

    options = {"designs": {"staff": range(1, 41)}, "procedure": procedure, "crn": crn}
    result = predict(1, law, simulator=simulate, time_budget="100s", seed=1, **options)
    assert result.selected.design == {"staff": 21}
    assert result.procedure == (procedure or "adaptive")
    assert result.alternatives["count"].all()


@pytest.mark.parametrize("ranks", [3, pytest.param(5, marks=thorough)])
def test_a_timed_run_gets_its_baselines_observations(ranks):
    words = timed_model("time.sleep(0.01); return rng.normal(-x)", "[grid]\nx = [0, 1, 2, 3]")
    # The count ends the selection, so there is time left, and every worker's task is recalled.
    words += "--time-budget", "60s", "--budget", 400, "--baseline", "x=2", "--confirm", 30
    assert stored(*words, ranks=ranks).baseline.count == 30


@pytest.mark.parametrize(
    "job", quick_only([(3, "space")], [*itertools.product((1, 3), ("grid", "space"))])
)
def test_a_hang_is_named_while_the_run_goes_on_and_in_its_result(job):
    ranks, kind = job
    # Only a design's later observations hang, so that the usual time is known by then.
    body = "seen.append(x); time.sleep(999 if seen.count(2) > 3 and x == 2 else 0.01)"
    body += "; return rng.normal(x)\nseen = []"
    words = *timed_model(body, f"[{kind}]\nx = [0, 1, 2]"), "--time-budget", "12s", "-o", "run.h5"
    with open("log", "w") as log, started(*words, ranks=ranks, stderr=log) as launched:
        wait_until(lambda: "held up" in Path("log").read_text() or launched.poll() is not None)
        assert mpi_rs.load("run.h5").status == "running"
        launched.communicate()
    assert "(x=2)" in Path("log").read_text()
    (warning,) = mpi_rs.load("run.h5").warnings
    assert warning["code"] == "held-up"
    row = mpi_rs.load("run.h5").designs["x"].tolist().index(2)
    assert f"design {row} (x=2)." in warning["message"]
    assert "--simulation-timeout" in warning["message"]
    assert "set aside 1 of" in warning["message"]  # which has freed the workers for the others


@pytest.mark.parametrize("goal", [{"objective": "y"}, {"trade_off": "y:max,z:min"}], ids=str)
def test_a_search_in_which_nothing_finishes_asks_for_more_time(goal):
    with pytest.raises(mpi_rs.StoppedError, match="Give it more time"):
        predict(2, taking(100.0), simulator=bowl, designs=LINE, time_budget="6s", seed=1, **goal)


@pytest.mark.parametrize("workers", [1, 2, 4])
@pytest.mark.parametrize("designs", [LINE, {"x": [0, 0.2, 0.4, 0.6, 1.5]}], ids=["space", "table"])
def test_a_slow_sound_model_with_a_baseline_gets_an_answer(designs, workers):
    options = {"simulator": bowl, "objective": "y", "baseline": {"x": 1.5}, "time_budget": "15s"}
    for seed in range(5):
        result = predict(workers, taking(3.0), designs=designs, seed=seed, **options)
        assert (result.selected.count > 0, codes(result)) == (True, [])
        assert result.observations >= 3 * workers


@pytest.mark.parametrize("crn", [False, True])
def test_a_timed_front_is_compared_with_its_baseline(crn):
    options = {"simulator": bowl, "designs": {"x": [0, 0.2, 0.4]}, "baseline": {"x": 0.9}}
    options |= {"trade_off": "y:max,z:min", "time_budget": "8s", "seed": 1}
    result = predict(2, taking(0.02), crn=crn, **options)
    assert result.baseline.count > 10 and result.baseline.verdict == "better"


def test_a_timed_run_confirms_its_winner_after_comparing_it():
    options = {"simulator": bowl, "designs": {"x": [0, 0.2, 0.4]}, "baseline": {"x": 0.9}}
    options |= {"objective": "y", "top": 2, "confirm": 10, "time_budget": "8s", "seed": 1}
    result = predict(2, taking(0.02), **options)
    assert [winner.confirmation.count for winner in result.top] == [10, 10]


def test_a_timed_run_that_was_stopped_in_its_comparison_resumes():
    def simulate(design, rng):
        return 1 / 0 if design["x"] == 9 and not Path("mended").exists() else bowl(design, rng)

    options = {"simulator": simulate, "designs": {"x": [0, 0.4]}, "objective": "y", "seed": 1}
    options |= {"baseline": {"x": 9}, "time_budget": "1m", "budget": 200, "output": "run.h5"}
    with pytest.raises(mpi_rs.SimulatorError):
        predict(5, taking(0.1), **options)
    Path("mended").touch()
    assert predict(5, taking(0.1), **options, resume=True).baseline.count == 9


def test_a_continued_run_takes_fresh_observations_of_its_own():
    def simulate(design, rng):
        return rng.normal(5 * design["x"])

    shared = {"designs": {"x": range(3)}, "budget": 200, "confirm": 10}
    runs = [select(simulate, procedure="adaptive", baseline=0, output="0.h5", **shared)]
    runs += [
        select(simulate, continue_from=f"{n}.h5", output=f"{n + 1}.h5", **shared) for n in (0, 1)
    ]
    assert len({result.baseline.mean for result in runs}) == 3
    assert len({result.selected.confirmation.mean for result in runs}) == 3


@pytest.mark.parametrize("goal", [{"objective": "f"}, {"trade_off": "f:min,g:min"}], ids=str)
def test_a_search_of_a_space_meets_many_scenarios(goal):
    seen = Counter()

    def simulate(design, rng):
        seen[luck := rng.random()] += 1
        return {
            "f": design["x"] ** 2 + design["y"] + luck,
            "g": 1 - design["x"] + design["y"] + luck,
        }

    select(simulate, mpi_rs.space({"x": REAL, "y": REAL}), budget=1000, crn=True, **goal)
    assert len(seen) > 150
    assert max(seen.values()) < 40


@thorough
def test_a_continued_search_races_the_earlier_winner():
    options = {"simulator": bowl, "designs": LINE, "objective": "y"}
    before = select(**options, budget=900, output="0.h5")
    for n in range(3):
        after = select(**options, budget=200, continue_from=f"{n}.h5", output=f"{n + 1}.h5")
        assert after.alternatives["count"][before.selected.index] > before.selected.count
        before = after


def test_equal_allocation_spends_a_small_budget_on_a_continued_front():
    options = {"simulator": bowl, "designs": {"x": range(10)}}
    select(**options, trade_off="y:max,z:min", budget=200, output="a.h5")
    assert select(**options, continue_from="a.h5", procedure="ea", budget=5).observations == 5


def stopped_at(calls, path, law, **options):
    """Run on eight virtual workers, until the model fails after so many calls."""
    count = itertools.count()

    def simulate(design, rng):
        return 1 / 0 if next(count) >= calls and not Path("mended").exists() else bowl(design, rng)

    options = {"simulator": simulate, "designs": {"x": [0, 0.3, 0.4]}, "objective": "y"} | options
    with pytest.raises(mpi_rs.SimulatorError):
        predict(8, law, **options, output=path, seed=1, audit=False)
    Path("mended").touch()
    return options


def test_an_unfinished_greedy_phase_with_a_straggler_counts_nothing_twice():
    def law(designs, rng):
        return np.where(rng.random(len(designs)) < 0.05, 500.0, 1.0)

    greedy = {"procedure": "async-efg++", "greedy_share": 0.7, "budget": 300}
    options = stopped_at(200, "a.h5", law, **greedy, keep_observations=True)
    rows = kept("a.h5")
    assert rows["number"].max() >= np.bincount(rows["design"]).max(), "there is no gap"
    options |= {"procedure": "adaptive", "greedy_share": None}
    result = select(**options, continue_from="a.h5", output="b.h5")
    rows = kept("b.h5")
    assert len(np.unique(rows["value"])) == len(rows["value"]) == result.alternatives["count"].sum()


def test_a_view_of_some_designs_has_their_own_counts_under_way_and_outliers():
    rows, numbers = np.arange(4), np.arange(4.0)
    whole = View(rows, rows + 1, rows + 5, numbers, lambda: numbers, numbers, [], np.array([3]))
    part = whole.of(np.array([3, 1]))
    assert (part.issued.tolist(), part.failed.tolist()) == ([8, 6], [True, False])


def test_the_alignment_of_unequal_counts_is_saved():
    options = {"procedure": "adaptive", "asynchronous": True, "crn": True, "budget": 600}
    stopped_at(400, "a.h5", lambda designs, rng: rng.lognormal(size=len(designs)), **options)
    luck = hdf5.read("a.h5", with_checkpoint=True)[1]["luck"]
    assert luck["stops"].max() >= mpi_rs.load("a.h5").alternatives["count"].max()
    assert luck["takers"].any()


def test_a_front_ends_on_enough_designs_to_keep_a_wide_job_busy():
    options = {"simulator": bowl, "designs": {"x": np.linspace(0.3, 3, 40)}, "budget": 6000}
    options |= {"trade_off": "y:max,z:min", "asynchronous": True, "seed": 1}
    result = predict(600, lambda designs, rng: rng.lognormal(size=len(designs)), **options)
    assert result.observations == 6000
    assert np.sort(result.alternatives["count"])[-1] < 6000 / 4


@ONE_AND_THREE_RANKS
def test_a_timed_run_in_which_every_observation_hangs_names_the_time_out(ranks):
    words = timed_model("time.sleep(999)", "[grid]\nx = [0, 1, 2]")
    said = run(*words, "--time-budget", "6s", ranks=ranks, status=75).err
    assert re.search(r"hasn't ended after .* \(x=\d\).*--simulation-timeout", said)


def test_a_run_that_ends_without_a_hung_design_says_so():
    Path("hang").touch()
    body = "hangs = x == 5 and os.path.exists('hang') and not os.rename('hang', 'hung')"
    body += "; time.sleep(999 if hangs else 0.01); return rng.normal(x)\nimport os"
    words = timed_model(body, "[grid]\nx = [0, 1, 2, 3, 4, 5]")
    words += "--procedure", "adaptive", "--asynchronous", "--budget", 500, "--no-audit"
    (warning,) = stored(*words, ranks=3).warnings
    assert warning["code"] == "held-up"
    assert "(x=5). If the model can hang, give --simulation-timeout" in warning["message"]
