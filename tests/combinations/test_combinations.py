"""Runs drawn combinations of all the options on odd problems, and checks what must always hold.

`--combinations 0:5000` sets the seeds. A failure names its seed and prints each command.
"""

import io
import itertools
import json
import random
import re
import shlex
import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import odd_model
import pytest
from drawing import draw
from helpers import assert_same, kept

import mpi_rs
from benchmarks.virtual import VirtualEngine
from mpi_rs.cli.commands import execute
from mpi_rs.cli.parser import parse
from mpi_rs.engines.local import LocalEngine
from mpi_rs.options.settings import as_words, options_of
from mpi_rs.procedures import procedure_class
from mpi_rs.procedures.procedure import DirectProcedure
from mpi_rs.process.interrupts import guard
from mpi_rs.results.warnings import has

TIME_LIMIT = 120
REFUSED, FAILED, STOPPED = 2, 1, 75
IN_CI = range(600)
OF_RUNNING_A_SIMULATOR = [
    "simulator",
    "isolate",
    "audit",
    "stuck_after",
    "simulation_timeout",
    "walltime",
    "workers",
]


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        metafunc.parametrize(
            "seed", range(*map(int, metafunc.config.option.combinations.split(":")))
        )


@dataclass
class Ended:
    status: int
    out: str
    err: str


@contextmanager
def stopping_after(looks):
    count, check = itertools.count(), guard.check

    def stop_when_due():
        guard.reason = "SIGTERM" if next(count) == looks else guard.reason
        check()

    with mock.patch.object(guard, "check", stop_when_due):
        yield
    guard.reason = None


@contextmanager
def time_limit():
    def give_up(*given):
        pytest.fail("it hangs")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(TIME_LIMIT)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


def command(words, workers=0):
    """Run a command line in this process. An observation takes about a virtual second."""
    print(f"{workers} virtual workers:", shlex.join(words))
    out, err = io.StringIO(), io.StringIO()

    def law(designs, rng):
        return rng.lognormal(-1.5, 1, len(designs)) * max(1, workers / 9)

    engine = VirtualEngine(workers, law, 0, False, 1) if workers else LocalEngine()
    with time_limit(), redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)  # which a user would see
        status = execute(words, engine, out, time.monotonic())
    print(status, out.getvalue(), err.getvalue())
    assert status in (0, REFUSED, FAILED, STOPPED)
    assert not re.search(r'File ".*/mpi_rs/', err.getvalue()), "a traceback of ours"
    return Ended(status, out.getvalue(), err.getvalue())


def test_what_must_always_hold(seed):
    case = draw(seed)
    words = [case.command, *as_words(case.model | case.options), "-o", "run.h5"]
    with stopping_after(case.stop_after):
        ended = command(words, case.virtual_workers)
    if "stopped before it simulated anything" in ended.out:
        assert ended.status == STOPPED and not Path("run.h5").exists()
        return
    check(case, ended, "run.h5")
    if ended.status == REFUSED:
        return
    if case.threads and ended.status == 0:
        check_on_threads(case, words)
    if case.command == "run" and ended.status == 0:
        check_asked_and_told(words, random.Random(seed))
    if "stopped by SIGTERM" in ended.err and not (case.more and seed % 2):
        assert "--resume -o run.h5" in ended.err
        before = mpi_rs.load("run.h5")
        again = [word for word in words if word != "--overwrite"] + ["--resume"]
        ended = command(again, case.virtual_workers and 1 + seed % 5)
        assert ended.status != REFUSED
        check(case, ended, "run.h5", resumed=True)
        assert (resumed := mpi_rs.load("run.h5")).observations >= before.observations
        if ended.status == 0 and case.command == "run" and is_repeatable(resumed):
            command([*words[:-1], "unbroken.h5"])
            assert_same(resumed, mpi_rs.load("unbroken.h5"))
    if case.more and mpi_rs.load("run.h5").observations:
        keeping = {"keep_observations": case.options.get("keep_observations")}
        options = (
            case.model | case.more | keeping | {"continue_from": "run.h5", "output": "more.h5"}
        )
        workers = case.virtual_workers or 3 * ("time_budget" in case.more)
        check(case, command(["run", *as_words(options)], workers), "more.h5")


def check_on_threads(case, words):
    first = mpi_rs.load("run.h5")
    if not is_repeatable(first) or first.settings["simulation_timeout"]:
        return
    options = parse(words)[1] | {"output": "threads.h5", "workers": case.threads}
    with time_limit(), ThreadPoolExecutor(case.threads) as pool:
        options.pop("json", None)
        assert_same(mpi_rs.select(**options, executor=pool), first)


def check_asked_and_told(words, dice):
    """A `Selection` that is answered in any order ends as the run did, or refuses its procedure."""
    first = mpi_rs.load("run.h5")
    options = {"procedure": first.procedure} | parse(words)[1] | {"output": "told.h5"}
    if not is_repeatable(first) or "simulator" not in options:
        return
    for name in (*OF_RUNNING_A_SIMULATOR, "json"):
        options.pop(name, None)
    if issubclass(procedure_class(options["procedure"]), DirectProcedure):
        with pytest.raises(mpi_rs.InputError, match="fetches its observations itself"):
            mpi_rs.Selection(**options)
        return
    asked = []
    with time_limit(), mpi_rs.Selection(**options) as selection:
        while not selection.done:
            asked += selection.ask(dice.choice([1, 5, 200]))
            dice.shuffle(asked)
            for _ in range(dice.randint(min(1, len(asked)), len(asked))):
                request = asked.pop()
                try:
                    value = odd_model.simulate(request.design, request.rng, **request.arguments)
                except (ArithmeticError, mpi_rs.Infeasible) as error:
                    value = error
                selection.tell(request, value)
    assert_same(selection.result(), first)


def is_repeatable(result):
    """Say whether a seed fixes the answer, whatever the workers and their timing."""
    settings = result.settings
    return not (settings["asynchronous"] or settings["batch"] or result.procedure == "async-efg++")


def check(case, ended, path, resumed=False):
    if ended.status == REFUSED:
        assert "error: " in ended.err
        return
    result = mpi_rs.load(path)
    assert (result.status == "complete") == (ended.status == 0)
    if ended.status == FAILED:  # which only the model may cause
        assert case.model["arguments"]["trouble"] != "none" or "ratio with a value" in ended.err
    if ended.status == STOPPED:
        assert re.search("by SIGTERM|Give it more time|at the budget", ended.err)
        assert "more time" not in ended.err or result.settings["time_budget"]
    outputs = "--csv", f"{path}.csv", "--html", f"{path}.html", "--overwrite"
    assert command(["report", path, *outputs]).status == 0
    assert json.loads(command(["report", path, "--json"]).out)["status"] == result.status
    if result.kind == "run":
        check_budget(result, resumed)
        check_winners(case, result)
        if result.selected:
            check_summary(result, " ".join(command(["report", path]).out.split()))
        if result.settings["keep_observations"]:
            check_counts(result, kept(path))
    run_printed_commands(case, ended, getattr(result, "procedure", None) == "guided")


def check_budget(result, resumed):
    if result.budget and result.procedure != "ocba-oracle":
        assert result.observations <= result.budget
    if (seconds := result.settings["time_budget"]) and not resumed:
        assert result.wall_seconds <= seconds


def check_winners(case, result):
    winners = result.front or result.top
    assert bool(winners) == (result.status == "complete") == (result.stopped_by is not None)
    assert len(result.scenarios) == len(result.settings["scenarios"] or ()) or not winners
    assert len({winner.index for winner in winners}) == len(winners)
    for winner in winners:
        assert not result.alternatives["dropped"][winner.index]
        assert not case.inside or case.inside(winner.design)
        has_value = np.isfinite(winner.mean) or "has no value, since" in str(result.warnings)
        assert winner.count > 0 and has_value or ":top_two" in result.procedure
    if has(result.warnings, "none-feasible"):
        within = [
            limit.sign * (result.outputs[limit.output]["mean"] - limit.bound) <= 0
            for limit in result.limits
            if limit.output in result.outputs
        ]
        running = result.alternatives["dropped"] == 0
        assert not within or not (np.all(within, axis=0) & running).any()


def check_summary(result, said):
    """The summary says nothing that its JSON contradicts."""
    data, codes = result.as_dict(), {warning["code"] for warning in result.warnings}
    winner, baseline, limits = data["selected"], data["baseline"] or {}, result.limits
    over = bool(codes & {"none-feasible", "over-a-limit"})
    outside = baseline.get("verdict") == "keep" and baseline["index"] != winner["index"]
    assert f"(index {winner['index']})" in said.partition(" from ")[0]
    assert said.startswith("Keep the baseline:") == outside
    assert not outside or baseline["index"] is None or not _is_selectable(result, baseline)
    assert ("It meets " in said) == (winner.get("feasible") == "yes" and not over and not outside)
    assert winner.get("feasible") != "no" or over
    assert "the selected design is better" not in said or baseline["verdict"] == "better"
    assert baseline.get("verdict") != "better" or baseline["rival"] == winner["index"]
    assert not (over and re.search("is ahead of|is better|at stake", said.partition("WARNING")[0]))
    assert not re.search(r"\+/- 0(\.0*)?(?![.\d])|\bnan\b|\binf\b|take design", said)
    assert all(f"WARNING ({code})" in said for code in codes)
    for limit in limits:
        mean = winner["outputs"].get(limit.output, {}).get("mean", limit.bound)
        assert limit.sign * (mean - limit.bound) <= 0 or over or winner["feasible"] == "yes"
    if "is ahead of each runner-up" in said:
        for rival in result.runners_up:
            assert rival.feasible in ("no", "unsure") or rival.behind.ends[0] > 0
    assert ("It stopped after" in said) <= (data["stopped_by"] == "sure")
    assert ("Scenarios, on" in said) == bool(data["scenarios"])
    broken = [one["name"] for one in data["scenarios"] if one["selected"]["feasible"] == "no"]
    assert (f" in: {', '.join(broken)}." in said) >= bool(broken)
    for name in set(data["noise_free"]) & winner["outputs"].keys():
        assert winner["outputs"][name]["interval"] is None


def _is_selectable(result, baseline):
    index = baseline["index"]
    in_running = result.alternatives["count"][index] and not result.alternatives["dropped"][index]
    return in_running and not any("outside the space" in note for note in result.notes)


def check_counts(result, rows):
    """Every observation is in the file once, and in the counts once."""
    designs = rows["design"].tolist()
    assert len(set(zip(designs, rows["number"].tolist(), strict=True))) == len(designs)
    if "luck" in rows and not result.settings["crn"]:
        known = ~np.isnan(rows["luck"])
        assert len(np.unique(rows["luck"][known])) == known.sum()
    counts = result.alternatives["count"] + result.seeding.get("count", 0)
    np.testing.assert_array_equal(np.bincount(rows["design"], minlength=result.k), counts)


def run_printed_commands(case, ended, is_search):
    for line in re.findall(r"python -m mpi_rs (.*)", ended.out + ended.err):
        words = shlex.split(line)
        if words[0] == "replay":  # of an observation that failed
            again = command(words)
            assert again.status == FAILED
            assert "no convergence" in again.err
        else:
            # Some advise tens of thousands of observations, which would only take longer.
            words[-2:-2] = ["--budget", "1500"] * ("--until-sure" in words)
            most, at = 30 if "command" in case.model else 1500, words.index("--budget") + 1
            least = 5 + 25 * ("baseline" in case.options) + 40 * ("(" in str(case.options))
            most = min(most, least) if is_search else most
            words[at] = str(min(int(words[at]), most))
            ended = command(words, case.virtual_workers * ("--asynchronous" in words))
            assert ended.status == 0 or case.model["arguments"]["trouble"] != "none"
            assert ended.status != REFUSED
            Path(words[-1]).unlink()


def test_every_option_is_drawn():
    drawn = {"output", "resume", "continue_from"}  # which the test adds
    for seed in IN_CI:
        Path(str(seed)).mkdir()
        with chdir(str(seed)):
            case = draw(seed)
        drawn |= case.model.keys() | case.options.keys()
    assert (options_of("run").keys() | options_of("study").keys()) - drawn == set()
