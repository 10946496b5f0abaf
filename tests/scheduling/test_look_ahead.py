"""Whatever is computed ahead, and in whatever order it arrives, the decisions stay the same."""

import numpy as np
import pytest
from helpers import FIXED_BUDGET, THOMPSON, assert_same, model, quick_only, select, stored
from hypothesis import given, settings
from hypothesis import strategies as st

import mpi_rs
from benchmarks import main_job
from benchmarks.virtual import VirtualEngine, predict
from mpi_rs._native.buffer import ColumnBuffer, SlotState
from mpi_rs._native.cursor import RequestCursor
from mpi_rs.core.arrays import expand
from mpi_rs.running import progress

PROCEDURES = [*(name for name in FIXED_BUDGET if name != "async-efg++"), "kt", "gsp", THOMPSON]
LAWS = {
    "long tails": lambda designs, rng: rng.pareto(1.5, len(designs)),
    "by design": lambda designs, rng: 0.001 * (1.0 + designs),
    "around the line between cheap and slow": lambda d, rng: 2e-4 * rng.lognormal(0, 1, len(d)),
    "cheap": lambda designs, rng: np.full(len(designs), 1e-5),
}


def lognormal(designs, rng):
    return rng.lognormal(0, 1, len(designs))


def hill(design, rng):
    return rng.normal(-(((design["x"] - 6) / 6) ** 2))


def options_for(procedure, crn=False):
    more = {"delta": 2, "first_stage": 5} if procedure in ("kt", "gsp") else {"c": 82}
    return more | {
        "procedure": procedure,
        "crn": crn and procedure != "gsp",
        "designs": {"x": range(7)},
    }


@pytest.mark.parametrize(
    "procedure",
    quick_only(["efg++", "kt", "sh", THOMPSON], PROCEDURES),
    ids=lambda name: name.rpartition(":")[2],
)
@settings(max_examples=3)
@given(
    workers=st.sampled_from([9, 2, 40]),
    law=st.sampled_from(list(LAWS)),
    crn=st.booleans(),
    minimize=st.booleans(),
    seed=st.integers(0, 99),
)
def test_it_changes_no_decision_and_failures_that_nobody_asks_for_are_none(
    procedure, workers, law, crn, minimize, seed
):
    def recording(design, rng):
        made.add((design["x"], value := hill(design, rng)))
        return value

    def failing_elsewhere(design, rng):
        value = hill(design, rng)
        return value if (design["x"], value) in made else 1 / 0

    made, options = (
        set(),
        options_for(procedure, crn) | {"minimize": minimize, "seed": seed, "confirm": 9},
    )
    alone = select(recording, **options)
    for simulator in (hill, failing_elsewhere):
        ahead = predict(workers, LAWS[law], simulator=simulator, **options)
        assert_same(ahead, alone)
        assert (ahead.top, ahead.warnings) == (alone.top, [])


@pytest.mark.parametrize("procedure", ["efg++", "async-efg++", "adaptive", "kt"])
def test_a_failure_that_is_asked_for_still_fails_and_the_buffer_is_saved(procedure, monkeypatch):
    def failing(design, rng):
        value = hill(design, rng)
        calls.append((design["x"], value))
        return 1 / 0 if broken and value == broken else value

    calls, broken, options = [], None, options_for(procedure) | {"seed": 1, "audit": False}
    alone = select(failing, **options)
    best = [value for x, value in calls if x == alone.selected.index]
    broken, calls = best[len(best) // 4], []
    with pytest.raises(mpi_rs.SimulatorError):
        predict(9, lognormal, simulator=failing, output="run.h5", **options)
    before, calls, broken = set(calls), [], None
    resumed = predict(5, lognormal, simulator=failing, output="run.h5", resume=True, **options)
    assert len(before.intersection(calls)) <= 10  # those under way, and the one that failed
    assert resumed.observations == alone.observations
    if procedure != "async-efg++":
        assert_same(resumed, alone)


@pytest.mark.parametrize(
    ("procedure", "waste"), [("adaptive", 0.05), ("efg++", 0.15), ("async-efg++", 0.05)]
)
def test_it_occupies_the_workers_and_wastes_little(procedure, waste, monkeypatch):
    """On the virtual clock, so nothing is timed."""
    options = {"simulator": hill, "designs": {"x": np.arange(60) / 5}, "c": 30, "seed": 1}
    result = predict(12, lognormal, procedure=procedure, **options)
    assert result.observations == 1800
    assert 0 < result.unused <= result.simulated - 1800 <= waste * 1800
    assert result.useful_utilization < result.utilization
    monkeypatch.setattr("mpi_rs.scheduling.look_ahead.forecast", lambda *given: [])
    assert predict(12, lognormal, procedure=procedure, **options).wall_seconds > result.wall_seconds


def test_cheap_observations_go_by_scatter_and_slow_ones_do_not(monkeypatch):
    def counting(engine, task, cursor, scatter=VirtualEngine.scatter):
        before = cursor.left
        has_sent = scatter(engine, task, cursor)
        scattered.append(before - cursor.left)
        return has_sent

    options = {"simulator": hill, "designs": {"x": range(50)}, "seed": 1}
    monkeypatch.setattr(VirtualEngine, "scatter", counting)
    for law, least, most in ((LAWS["cheap"], 4800, 5000), (lognormal, 0, 0)):
        scattered = []
        predict(4, law, procedure="ea", **options)
        assert least <= sum(scattered) <= most


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["order", "put", "fail", "take"]),
            st.sampled_from([0, 1, 500]),
            st.integers(0, 30),
            st.integers(1, 9),
        ),
        max_size=40,
    )
)
def test_the_buffer_is_a_dict(steps):
    buffer, expected = ColumnBuffer(), {}
    for action, *request in steps:
        requests = np.array([request])
        keys = list(zip(*(one.tolist() for one in expand(requests)), strict=True))
        states = {key: expected.get(key, SlotState.EMPTY) for key in keys}
        assert buffer.states(requests).tolist() == list(states.values())
        if action == "order":
            missing = [key for key in keys if states[key] in (SlotState.EMPTY, SlotState.FAILED)]
            ordered = buffer.order(RequestCursor(requests), 99, True)
            assert list(zip(*expand(ordered), strict=True)) == missing
            expected |= dict.fromkeys(missing, SlotState.ORDERED)
        elif action == "take":
            here = [key for key in keys if states[key] == SlotState.ARRIVED]
            values = [sum(key) if key in here else np.nan for key in keys]
            np.testing.assert_array_equal(buffer.read(requests, True)[0], values)
            expected = {key: state for key, state in expected.items() if key not in here}
        elif action == "fail":
            buffer.fail(requests)
            expected |= {key: SlotState.FAILED for key in keys if states[key] == SlotState.ORDERED}
        else:
            buffer.put(requests, np.array([sum(key) for key in keys], float))
            expected |= dict.fromkeys(keys, SlotState.ARRIVED)
        arrived = sorted(
            [*key, sum(key), 0] for key in expected if expected[key] == SlotState.ARRIVED
        )
        assert (buffer.size, buffer.contents().tolist()) == (len(expected), arrived)


def test_a_stale_guess_orders_nothing_that_has_been_used_or_has_failed():
    buffer, used, failed = ColumnBuffer(), np.array([[0, 0, 3]]), np.array([[0, 4, 1]])
    buffer.put(used, np.ones(3))
    buffer.read(used, True)
    buffer.fail(buffer.order(RequestCursor(failed), 1, False))
    guesses = RequestCursor(np.array([[0, 1, 5], [1, 0, 2]]))
    assert buffer.order(guesses, 99, False).tolist() == [[0, 3, 1], [0, 5, 1], [1, 0, 2]]


def test_an_error_in_a_forecast_fails_a_test_and_is_reported_in_a_run(monkeypatch, capsys):
    options = {"simulator": hill, "designs": {"x": range(9)}, "procedure": "adaptive", "seed": 1}
    monkeypatch.setattr("mpi_rs.scheduling.look_ahead.positions", None)
    with pytest.raises(TypeError):
        predict(4, lognormal, **options)
    monkeypatch.delenv("MPI_RS_STRICT")
    assert_same(predict(4, lognormal, **options), select(**options))
    assert capsys.readouterr().err.count("a forecast failed") == 1


def test_the_time_left_follows_the_recent_pace(monkeypatch):
    now, shown = 0, progress.Progress(False, "observations")
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    shown.start_from(500)
    for now in range(1, 101):  # ten times as fast at first
        left = shown.seconds_left(500 + now + 9 * min(now, 30), 1000)
    assert left == pytest.approx(1000 - 870)


def test_the_time_left_is_within_a_time_budget(monkeypatch):
    now, shown = 0, progress.Progress(False, "observations", end=30)
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    shown.start_from(0)
    now = 10
    assert shown.seconds_left(10, 1000) == 20


def test_the_asynchronous_procedure_spends_its_budget_while_its_worker_is_on_an_audit():
    words = "--procedure", "async-efg++", "--greedy-share", 0.6, "-c", 30
    result = stored(*model("slow"), *words, ranks=2, env={"NAP": "0.008"})
    assert result.observations == 180


def test_the_buffer_finds_the_observations_that_drop_a_design_inside_a_long_request():
    buffer, requests = ColumnBuffer(), np.array([[3, 10, 4], [3, 14, 5]])
    dropped = np.isin(np.arange(9), [0, 4, 5, 8])
    buffer.put(requests, np.arange(9.0), dropped, 18)
    values, found = buffer.read(np.array([[3, 12, 4]]), True)
    assert (values.tolist(), found.tolist()) == ([2, 3, 4, 5], dropped[2:6].tolist())
    assert buffer.read(np.array([[3, 16, 2]]))[1] is None
    assert (buffer.size, buffer.taken, buffer.taken_seconds) == (5, 4, 8)


@pytest.mark.parametrize("workers", [2, 40, 400])
@pytest.mark.parametrize(
    "options",
    [
        {"procedure": "efg++", "stage": 60},
        {"procedure": "efg++", "top": 3, "minimize": True},
        {"procedure": "efg", "greedy_share": 0.5},
        {"procedure": "adaptive", "crn": True},
    ],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_many_workers_with_microsecond_observations_decide_as_one_does(options, workers):
    problem, options = "flowline:s1=15,s2=15,warmup=5,jobs=10", options | {"seed": workers}
    assert_same(
        main_job.predict(problem, workers, **options)[0], select(problem=problem, **options)
    )
