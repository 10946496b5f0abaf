"""`Selection` gives the answer of `select`, in whatever order it is told, and across restarts."""

import gc
import pickle
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import assert_same, kept, quick_only, run, script, select, wait_until

import mpi_rs
from mpi_rs import InputError, Selection

TABLE = mpi_rs.grid({"x": range(8), "y": [0, 1]})
SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 7.0}, "y": [0, 1]})
USUAL = {"designs": TABLE, "objective": "gain", "budget": 320, "seed": 1, "quiet": True}


def shop(design, rng, shift=0.0, failing=0.0):
    arrivals, services = rng.spawn(2)
    if failing and (design["x"], design["y"]) == (7, 1):
        raise mpi_rs.Infeasible("too large")
    if rng.random() < failing:
        raise ArithmeticError("no convergence")
    gain = arrivals.normal(shift + design["y"] - abs(design["x"] - 5))
    return {"gain": gain, "wait": services.exponential(1 + design["x"]), "note": "fine"}


def answer(request):
    try:
        return shop(request.design, request.rng, **request.arguments)
    except Exception as error:
        return error


def tell_shuffled(selection, dice, most_told=None):
    """Keep some requests open, and answer them in a random order. Return those still open."""
    waiting, told = [], 0
    while not selection.done and told != most_told:
        waiting += selection.ask(dice.choice([1, 3, 50]))
        assert waiting or selection.done
        if waiting:
            request = waiting.pop(dice.randrange(len(waiting)))
            selection.tell(dice.choice([request, request.id]), answer(request))
            told += 1
    return waiting


def assert_same_answer(result, expected):
    assert_same(result, expected)
    for name in ("top", "front", "baseline", "scenarios", "failures", "sureness", "stopped_by"):
        assert getattr(result, name) == getattr(expected, name)


ADAPTIVE = {"procedure": "adaptive"}
FAILING = {"arguments": {"failing": 0.03}}
QUESTIONS = [
    ADAPTIVE,
    {},
    ADAPTIVE | {"minimize": True, "top": 2, "confirm": 5},
    {"subject_to": "wait <= 5.5", "baseline": {"x": 2.5, "y": 0}},
    ADAPTIVE | {"scenarios": {"up": {"shift": 1}, "down": {"shift": -1}}, "baseline": 0},
    {"objective": None, "trade_off": "gain:max,wait:min", "baseline": 0},
    {"objective": "p80(gain)"},
    ADAPTIVE | {"define": {"net": "gain - x / 9"}, "objective": "net"},
    {"until_sure": True, "delta": 1, "budget": None},
    {"designs": SPACE, "budget": 40},
    {"procedure": "guided", "budget": 60},
    {"procedure": "sh"},
    {"procedure": "ocba"},
    {"procedure": "fbkt"},
    {"procedure": "bi-pass", "budget": 600},
    ADAPTIVE | FAILING | {"retries": 3},
    ADAPTIVE | FAILING | {"retries": 1, "on_failure": "drop"},
    ADAPTIVE | FAILING | {"on_failure": -9},
]


@pytest.mark.parametrize("seed", quick_only(range(0, len(QUESTIONS), 2), range(4 * len(QUESTIONS))))
def test_one_seed_gives_one_answer_through_every_interface_and_a_resume(seed):
    dice = random.Random(seed)
    options = USUAL | QUESTIONS[seed % len(QUESTIONS)] | {"seed": seed, "crn": dice.random() < 0.5}
    print(options)
    expected = select(shop, **options)
    with ThreadPoolExecutor(3) as pool:
        assert_same_answer(select(shop, **options, executor=pool, workers=3), expected)
    if seed % 6 == 0:
        assert_same_answer(select(shop, **options, workers=dice.choice([2, 3])), expected)

    options |= {"output": "run.h5", "resume": True, "checkpoint_every": 60}
    left_open = []
    for most_told in (dice.randrange(1, 30), dice.randrange(expected.observations), None):
        with Selection(**options) as selection:
            # Some answers come in only after the restart.
            for request in left_open[::2]:
                selection.tell(request.id, answer(request))
            left_open = tell_shuffled(selection, dice, most_told)
    assert_same_answer(selection.result(), expected)
    assert_same_answer(mpi_rs.load(options["output"]), expected)


def test_a_request_has_what_a_function_and_a_program_get_and_can_be_pickled():
    options = {"designs": {"x": [4, 5]}, "procedure": "ea", "c": 2, "seed": 3, "quiet": True}
    options |= {"largest_seed": 999, "arguments": {"days": 7}}
    requests = Selection(**options).ask(9)
    select(
        command="sh -c 'echo {seed} # {x} {days}'",
        **options,
        output="run.h5",
        keep_observations=True,
    )
    assert sorted(request.seed for request in requests) == sorted(kept("run.h5")["value"])
    first, copy = requests[0], pickle.loads(pickle.dumps(requests[0]))
    assert (copy.id, copy.design, copy.arguments, copy.case) == (
        first.id,
        {"x": 4},
        {"days": 7},
        None,
    )
    assert copy.rng.spawn(1)[0].random() == first.rng.spawn(1)[0].random()
    assert first.rng.random() != first.rng.random()


def test_an_unknown_or_repeated_id_changes_nothing():
    selection = Selection(**USUAL)
    first, second = selection.ask(2)
    selection.tell(first, answer(first))
    (foreign,) = Selection(**USUAL | {"seed": 2}).ask()
    padded = second.id.rpartition(".")[0] + ".00"
    for request in (
        first,
        first.id,
        foreign,
        "x",
        7,
        None,
        f"{second.id}.retry1",
        f"{first.id}99",
        padded,
    ):
        with pytest.raises(InputError, match="isn't open"):
            selection.tell(request, {"gain": 1e9})
        assert selection.result().observations == 1
    selection.tell(second, answer(second))
    tell_shuffled(selection, random.Random(1))
    assert_same(selection.result(), select(shop, **USUAL))
    assert selection.ask() == []
    with pytest.raises(InputError, match="isn't open"):
        selection.tell(second, 1.0)


def test_before_the_end_it_has_a_leader_and_waits_for_answers():
    selection = Selection(**USUAL)
    assert selection.result().leader is None
    requests = selection.ask(10**6)
    assert selection.ask() == [] and not selection.done
    for request in requests:
        selection.tell(request, answer(request))
    result = selection.result()
    assert (result.status, result.selected, result.observations) == ("running", None, len(requests))
    assert abs(result.leader.design["x"] - 5) <= 1


@pytest.mark.parametrize("bad", [OSError("the oven broke"), float("nan"), None, {"loss": 1}])
def test_a_failure_that_stops_the_run_is_raised_and_asked_for_again(bad):
    selection = Selection(**USUAL)
    (request,) = selection.ask()
    with pytest.raises(mpi_rs.SimulatorError) as raised:
        selection.tell(request, bad)
    assert isinstance(raised.value.result, mpi_rs.Result)
    (again,) = selection.ask()
    assert again.id == request.id
    selection.tell(again, answer(again))
    tell_shuffled(selection, random.Random(1))
    assert_same(selection.result(), select(shop, **USUAL))


def test_threads_may_tell():
    selection = Selection(**USUAL)
    with ThreadPoolExecutor(4) as pool:
        while not selection.done:
            list(
                pool.map(
                    lambda request: selection.tell(request, answer(request)), selection.ask(40)
                )
            )
    assert_same(selection.result(), select(shop, **USUAL))


def test_a_run_in_which_nothing_works_ends_with_an_error():
    selection = Selection(**USUAL, on_failure="drop")
    with pytest.raises(mpi_rs.SimulatorError, match="no design is left"):
        while True:
            for request in selection.ask():
                selection.tell(request, ValueError("no"))
    with pytest.raises(mpi_rs.SimulatorError):
        selection.ask()


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ({"procedure": "efg++"}, "efg\\+\\+ fetches its observations itself.*adaptive"),
        ({"procedure": "kt", "delta": 1}, "kt fetches"),
        ({"procedure": shop}, "shop fetches"),
        ({"workers": 2}, "workers is about running a simulator"),
        ({"time_budget": "1h"}, "time_budget needs"),
        ({"budgte": 1}, "Did you mean 'budget'"),
    ],
)
def test_what_it_cannot_drive_is_refused_by_name(option, named):
    with pytest.raises(InputError, match=named):
        Selection(**USUAL | option)


@pytest.mark.parametrize("ending", ["pass", "time.sleep(3); os.kill(os.getpid(), signal.SIGKILL)"])
def test_a_few_slow_answers_are_saved_without_closing(ending):
    script(
        "lab.py",
        "import os, signal, time, mpi_rs\n"
        "selection = mpi_rs.Selection({'x': range(9)}, budget=90, output='run.h5')\n"
        "for request in selection.ask(2): selection.tell(request, 1.5)\n" + ending,
    )
    run(python=["lab.py"], status=0 if ending == "pass" else -signal.SIGKILL)
    assert mpi_rs.load("run.h5").observations == 2


def test_a_burst_of_answers_is_saved_once_it_is_over(monkeypatch):
    monkeypatch.setattr("mpi_rs.asking.session.FIRST_ALLOWANCE_SECONDS", -9)
    selection = Selection(**USUAL, output="run.h5")
    for request in selection.ask(12):
        selection.tell(request, answer(request))
    wait_until(lambda: mpi_rs.load("run.h5").observations == 12)
    assert "Tell it the open requests" in " ".join(str(selection.result()).split())


def test_a_selection_that_is_dropped_or_replaced_saves_and_lets_go_of_its_file():
    options = USUAL | {"output": "run.h5", "resume": True, "checkpoint_every": 60}
    first = Selection(**options)
    for request in first.ask(3):
        first.tell(request, answer(request))
    second = Selection(**options)
    with pytest.raises(InputError, match="has been closed"):
        first.ask()
    for request in second.ask(2):
        second.tell(request, answer(request))
    del second
    gc.collect()
    assert mpi_rs.load("run.h5").observations == 5


def test_select_and_a_selection_go_on_from_each_other():
    options = USUAL | ADAPTIVE
    with Selection(**options, output="run.h5") as selection:
        tell_shuffled(selection, random.Random(1), 100)
    resumed = select(shop, **options, output="run.h5", resume=True)
    assert_same(resumed, select(shop, **options))
    more = Selection(TABLE, continue_from=resumed, budget=100, quiet=True)
    tell_shuffled(more, random.Random(1))
    assert_same(more.result(), select(shop, TABLE, continue_from=resumed, budget=100))


def test_a_retry_is_answered_in_a_later_sitting():
    options = {"designs": {"x": [1]}, "procedure": "ea", "c": 1, "retries": 2, "seed": 1}
    options |= {"output": "run.h5", "resume": True, "quiet": True}
    with Selection(**options) as selection:
        selection.tell(selection.ask()[0], ValueError("burnt"))
        (retry,) = selection.ask()
    with Selection(**options) as selection:
        selection.tell(retry.id, "no score")
    with Selection(**options) as selection:
        (last,) = selection.ask()
        assert last.id.endswith(".retry2") and last.seed != retry.seed
        selection.tell(last, 4.5)
    result = selection.result()
    assert (result.selected.mean, result.failures["observations"]) == (4.5, 2)
    assert result.failure_log["message"][0] == "ValueError: burnt"
