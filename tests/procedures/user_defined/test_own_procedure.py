import functools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    MODELS,
    THOMPSON,
    assert_same,
    ended,
    kill,
    model,
    run,
    select,
    started,
    stored,
    study,
    table,
    thorough,
    wait_until,
)

import mpi_rs
from mpi_rs import InputError, ProcedureError

NORMAL = {"simulator": f"{MODELS}:normal", "designs": {"x": range(6)}}


def equally(sampler):
    sampler.sample(range(sampler.k), sampler.remaining // sampler.k)
    return sampler.mean.argsort()[::-1]


@pytest.mark.parametrize("more", [{}, {"crn": True}, {"minimize": True}, {"top": 3, "confirm": 4}])
def test_it_gets_the_same_observations_as_a_built_in_one(more):
    ours, theirs = (select(**NORMAL, procedure=one, **more) for one in ("ea", equally))
    assert_same(ours, theirs)
    assert (ours.top, ours.runners_up) == (theirs.top, theirs.runners_up)
    assert theirs.procedure == "equally"


@thorough
def test_one_result_on_any_rank_count_and_after_a_walltime():
    words = *model("slow"), "--procedure", THOMPSON, "--seed", 1
    alone = stored(*words, env={"NAP": "0"})
    assert_same(alone, stored(*words, ranks=4, env={"NAP": "0"}))
    words += "-o", "run.h5", "--resume"
    run(*words, "--walltime", "3s", ranks=3, env={"NAP": "0.02"}, status=75)
    assert 0 < mpi_rs.load("run.h5").observations < 600
    assert_same(alone, stored(*words, ranks=2, env={"NAP": "0"}))
    assert (
        "thompson.py:thompson on" in run("report", "run.h5", "--html", "run.html", "--verbose").out
    )


def test_what_the_sampler_shows():
    def look(sampler):
        assert (sampler.k, sampler.remaining) == (6, 600)
        assert sampler.designs["x"].tolist() == list(range(6))
        first = sampler.sample([4, 1, 4, 2], [1, 3, 2, 0])
        assert sampler.count.tolist() == [0, 3, 0, 0, 3, 0]
        np.testing.assert_array_equal(first, sampler.mean[[4, 1, 4, 2]])
        second = sampler.sample(4, 3.0)
        assert sampler.mean[4] == pytest.approx((first[0] + second[0]) / 2)
        for indexes in (sampler.count == 0, {0, 5}, (i for i in [0]), []):
            sampler.sample(indexes, 1)
        assert sampler.count.tolist() == [3, 3, 1, 1, 6, 2]
        assert sampler.remaining == 584
        seen.update(variance=sampler.variance.copy())
        return 4

    seen = {}
    result = select(**NORMAL, procedure=look)
    np.testing.assert_array_equal(seen["variance"], result.alternatives["variance"])
    assert (result.selected.index, result.observations) == (4, 16)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sampler.sample(0, 601)", "601 observations, with 588 left"),
        ("sampler.sample([0, 1], 10**30)", "left in the budget"),
        ("sampler.sample([0, 6], 1)", "design 6, but indexes run from 0 to 5"),
        ("sampler.sample(-1, 1)", "design -1"),
        ("sampler.sample(sampler.mean, 1)", "as integers"),
        ("sampler.sample([[0], [1, 2]], 1)", "as integers"),
        ("sampler.sample([0, 1], [1, 2, 3])", "one for each design"),
        ("sampler.sample(0, 1.5)", "whole number"),
        ("sampler.sample(0, -1)", "whole number"),
        ("sampler.sample(0, float('nan'))", "whole number"),
        ("while True: sampler.sample([], 1)", "asked for nothing"),
        ("sampler.mean[0] = 9", "read-only"),
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("return", "returned None"),
        ("return sampler.mean.max()", "as integers"),
        ("return 6", "from 0 to 5"),
        ("return True", "as integers"),
        ("return 'best'", "as integers"),
        ("return {1, 2}", "as integers"),
        ("return []", "--top is 1"),
        ("return [1, 1]", "repeats"),
    ],
)
def test_a_mistake_gets_the_users_line_and_loses_nothing(line, message):
    Path("idea.py").write_text(f"def f(sampler):\n    sampler.sample(range(6), 2)\n    {line}\n")
    with pytest.raises(ProcedureError, match=message) as caught:
        select(**NORMAL, procedure="idea.py:f", output="run.h5")
    assert 'idea.py", line 3' in str(caught.value)
    kept = mpi_rs.load("run.h5")
    assert (kept.status, kept.alternatives["count"].tolist()) == ("failed", [2] * 6)
    Path("idea.py").write_text("def f(sampler):\n    sampler.sample(range(6), 2)\n    return 0\n")
    assert select(**NORMAL, procedure="idea.py:f", output="run.h5", resume=True).observations == 12


def test_a_mistake_gets_one_message_on_3_ranks():
    Path("idea.py").write_text("def f(sampler):\n    sampler.sample(7, 1)\n")
    for command in ("run", "study"):
        job = run(command, *model("normal"), "--procedure", "idea.py:f", ranks=3, status=1)
        assert job.err.count("sampler.sample(7, 1)") == 1


def test_its_own_except_hides_nothing():
    def careless(sampler):
        try:
            sampler.sample(range(6), count)
        except BaseException:
            return 0

    count = 1000
    with pytest.raises(ProcedureError, match="left in the budget"):
        select(**NORMAL, procedure=careless)
    count = 1
    with pytest.raises(mpi_rs.SimulatorError, match="ZeroDivisionError"):
        select(lambda design: 1 / 0, NORMAL["designs"], procedure=careless)


@pytest.mark.parametrize("second", [[0, 3], [0], [0, 1, 3]])
def test_deciding_differently_on_a_resume_is_refused(second):
    def fickle(sampler):
        for design in plan:
            sampler.sample(design, 5)
        return 0

    options = NORMAL | {"procedure": fickle, "output": "run.h5", "resume": True}
    plan = [0, 1, 2, 99]
    with pytest.raises(ProcedureError, match="design 99"):
        select(**options)
    plan = second
    with pytest.raises(ProcedureError, match=r"(?s)decided differently.*in fickle"):
        select(**options)
    assert mpi_rs.load("run.h5").observations == 15
    plan = [0, 1, 2, 3]
    assert_same(select(**options), select(**NORMAL, procedure=fickle))


def test_a_procedure_that_thinks_for_ever_can_be_stopped():
    Path("idea.py").write_text(
        "def f(sampler):\n    sampler.sample(0, 3)\n    open('thinking', 'w')\n    while True: pass"
    )
    with started(*model("normal"), "--procedure", "idea.py:f", "-o", "run.h5") as job:
        wait_until(Path("thinking").exists)
        kill([job.pid], signal.SIGTERM)
        ended(job, 75)
    assert mpi_rs.load("run.h5").observations == 3


def test_an_untried_winner_is_called_out():
    result = select(**NORMAL, procedure=lambda sampler: sampler.mean.argmax(), output="run.h5")
    assert "never simulated" in str(result)
    assert np.isnan(mpi_rs.load("run.h5").selected.mean)
    assert "never simulated" in run("report", "run.h5", "--html", "a.html", "--csv", "a.csv").out


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ("none.py:f", "no file"),
        ("idea.py", "names no function"),
        (lambda: 0, "one argument"),
        (3, "a function"),
    ],
)
def test_a_procedure_that_cannot_be_called_is_refused(procedure, message):
    with pytest.raises(InputError, match=message):
        select(**NORMAL, procedure=procedure)


def test_its_file_is_not_overwritten_and_is_found_beside_a_config_file():
    os.mkdir("job")
    Path("job/idea.py").write_text("def f(sampler): return 2")
    Path("job/run.toml").write_text('procedure = ["ea", "idea.py:f"]\nproblem = "sc-cv:k=4"')
    assert study(config="job/run.toml", replications=3).cells[1].pcs == 0
    with pytest.raises(InputError, match="is an input"):
        select(procedure="job/idea.py:f", output="job/idea.py", overwrite=True)


def test_a_study_tells_functions_of_one_name_apart():
    def ea(sampler, pick):
        return pick

    procedures = ["ea", functools.partial(ea, pick=1), lambda s: 0, lambda s: 1, equally]
    cells = study(problem="sc-cv:k=4,gap=5", procedure=procedures, replications=4).cells
    assert [(cell.procedure, cell.pcs) for cell in cells] == [
        ("ea", 1),
        ("ea (2)", 0),
        ("<lambda>", 1),
        ("<lambda> (2)", 0),
        ("equally", 1),
    ]


def test_a_study_of_functions_on_3_ranks():
    Path("script.py").write_text(
        "import sys, mpi_rs\n"
        f"procedures = ['sh', {THOMPSON!r}, lambda s: s.rng.integers(s.k), lambda s: 5]\n"
        f"mpi_rs.study({NORMAL['simulator']!r}, {table()!r}, procedure=procedures, c=20, seed=1,\n"
        "             true_mean='x', replications=12, output=sys.argv[1])"
    )
    for ranks in (1, 3):
        run(f"{ranks}.h5", python=["script.py"], ranks=ranks)
    alone, parallel = (mpi_rs.load(name).replications["selected"] for name in ("1.h5", "3.h5"))
    np.testing.assert_array_equal(alone, parallel)
    assert len(set(alone[2])) > 1
    assert set(alone[3]) == {5}
