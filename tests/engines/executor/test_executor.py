"""`executor=` on threads, processes and a Dask cluster gives the answer of one process."""

import multiprocessing
import os
import random
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, codes, quick_only, run, script, select, thorough

import mpi_rs

DESIGNS = {"x": range(12)}
SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 11.0}})


@contextmanager
def dask_cluster(**options):
    from distributed import Client, LocalCluster

    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, **quiet, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(4),
    "forked": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork")),
    "spawned": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    "dask": lambda: dask_cluster(threads_per_worker=2),
}


@pytest.fixture(scope="module", params=quick_only(["threads"], EXECUTORS))
def executor(request):
    with EXECUTORS[request.param]() as made:
        yield made


def shop(design, rng, shift=0.0):
    if design["x"] == 11:
        raise mpi_rs.Infeasible("too large")
    gain = rng.normal(shift - abs(design["x"] - 6))
    return {"gain": gain, "wait": rng.exponential(1 + design["x"])}


SHOP = {"simulator": shop, "designs": DESIGNS, "objective": "gain", "budget": 600}
RUNS = {
    "greedy": SHOP,
    "questions": SHOP
    | {"subject_to": "wait <= 6.5", "baseline": {"x": 2}, "scenarios": {"up": {"shift": 1}}}
    | {"crn": True},
    "space": SHOP | {"designs": SPACE, "budget": 80},
    "sure": SHOP | {"until_sure": True, "delta": 0.5, "budget": None},
    "front": SHOP | {"trade_off": "gain:max,wait:min", "objective": None},
    "built in": {"problem": "flowline:s1=6,s2=5,warmup=20", "truth": True},
    "summed": {"problem": "em-cv:k=50", "procedure": "sh"},
    "program": {"command": "sh -c 'echo $(({x} + {seed} % 9))'", "designs": DESIGNS}
    | {"procedure": "ea", "c": 3},
    "isolated": SHOP | {"isolate": True, "procedure": "adaptive"},
}


@pytest.mark.parametrize("name", quick_only(["greedy", "questions", "space", "program"], RUNS))
def test_the_answer_is_that_of_one_process(executor, name):
    result, alone = select(**RUNS[name], executor=executor, workers=3), select(**RUNS[name])
    assert_same(result, alone)
    assert (result.workers, result.baseline, codes(result)) == (3, alone.baseline, codes(alone))
    assert result.scenarios == alone.scenarios


OWN = np.random.default_rng(1)


def reseeding(design):
    np.random.seed(42)
    return np.random.normal(design["x"])


SHARED_GENERATORS = {
    "numpy": lambda design: np.random.normal(design["x"]),
    "random": lambda design: random.gauss(design["x"], 1),
    "rarely": lambda design, rng: design["x"] + (rng.random() < 0.05 and random.random()),
    "own": lambda design: OWN.normal(design["x"]),
    "unseeded": lambda design: np.random.default_rng().normal(design["x"]),
    "reseeding": reseeding,
}


@pytest.mark.parametrize("name", SHARED_GENERATORS)
def test_a_model_that_draws_from_shared_generators_gives_its_usual_numbers(executor, name):
    options = {"simulator": SHARED_GENERATORS[name], "designs": DESIGNS, "procedure": "ea", "c": 30}
    result = select(**options, executor=executor, workers=4)
    assert set(codes(result)) <= {"shared-generators", "not-repeatable"}
    if isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
        assert_same(result, select(**options))
    elif name != "rarely":  # Dask's own threads may draw too
        assert "shared-generators" in codes(result)


def test_threads_keep_to_the_number_of_workers_and_use_them_all():
    lock, running, most = threading.Lock(), [], [0]

    def call_a_service(design, rng):  # with a lock, which can't be pickled
        with lock:
            running.append(design)
            most[0] = max(most[0], len(running))
        time.sleep(0.02)
        with lock:
            running.pop()
        return rng.normal(design["x"])

    with ThreadPoolExecutor(16) as pool:
        select(call_a_service, DESIGNS, procedure="adaptive", c=10, executor=pool, workers=5)
        assert pool.submit(abs, -1).result() == 1  # it hasn't been shut down
    assert most == [5]


def test_threads_say_when_they_must_take_turns(capsys):
    def simulate(design):
        time.sleep(0.002)
        return design["x"] + random.random()

    with ThreadPoolExecutor(4) as pool:
        result = select(simulate, DESIGNS, procedure="ea", c=5, executor=pool, workers=4)
    assert codes(result) == ["shared-generators"]
    assert capsys.readouterr().err.count("its calls take turns") == 1


def failing(design, rng):
    if rng.random() < 0.01:
        raise ArithmeticError("no convergence")
    return rng.normal(design["x"])


@pytest.mark.parametrize("mode", [{}, {"asynchronous": True}, {"time_budget": "30s"}], ids=str)
def test_a_failure_reaches_its_policy(executor, mode):
    options = {"executor": executor, "workers": 3, "procedure": "adaptive", "budget": 900} | mode
    with pytest.raises(mpi_rs.SimulatorError, match="no convergence") as raised:
        select(failing, DESIGNS, **options)
    result = select(failing, DESIGNS, **options, continue_from=raised.value.result, retries=3)
    assert result.selected.design == {"x": 11} and result.failures["observations"] > 0


def dying_once(design, rng, marker):
    if design["x"] == 7 and not os.path.exists(marker):
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return rng.normal(design["x"])


@pytest.mark.thorough
def test_a_dask_worker_that_dies_costs_nothing():
    options = {"procedure": "adaptive", "arguments": {"marker": os.path.abspath("died")}}
    with dask_cluster(threads_per_worker=1) as cluster:
        result = select(dying_once, DESIGNS, **options, executor=cluster, workers=2)
    assert Path("died").exists()
    assert_same(result, select(dying_once, DESIGNS, **options))


def test_a_pool_that_loses_a_process_leaves_a_run_that_resumes():
    options = {"procedure": "adaptive", "arguments": {"marker": os.path.abspath("died")}}
    with EXECUTORS["spawned"]() as pool, pytest.raises(mpi_rs.MpiRsError, match="isolate=True"):
        select(dying_once, DESIGNS, **options, executor=pool, workers=2, output="run.h5")
    resumed = select(dying_once, DESIGNS, **options, output="run.h5", resume=True)
    assert_same(resumed, select(dying_once, DESIGNS, **options))


def ending_its_process(design, rng):
    signal.raise_signal(signal.SIGTERM)


def test_a_pools_process_still_ends_on_sigterm():
    with (
        EXECUTORS["spawned"]() as pool,
        pytest.raises(mpi_rs.MpiRsError, match="BrokenProcessPool"),
    ):
        select(ending_its_process, DESIGNS, executor=pool, workers=1)


def hanging(design, rng):
    time.sleep(3 * (design["x"] == 3))
    return rng.normal(design["x"])


@thorough
def test_a_time_out_works_in_processes_and_is_refused_in_threads():
    options = {"procedure": "ea", "c": 2, "simulation_timeout": 0.5, "on_failure": "drop"}
    with EXECUTORS["spawned"]() as pool:
        result = select(hanging, DESIGNS, **options, executor=pool, workers=2)
    assert result.alternatives["dropped"].nonzero()[0].tolist() == [3]
    with ThreadPoolExecutor(2) as pool, pytest.raises(mpi_rs.InputError, match="in a thread"):
        select(hanging, DESIGNS, **options, executor=pool)


@thorough
def test_a_hang_in_a_thread_is_named(capsys):
    with ThreadPoolExecutor(2) as pool:
        select(hanging, DESIGNS, procedure="ea", c=1, executor=pool, workers=2, audit=False)
    assert "held up" in capsys.readouterr().err


def test_what_is_no_executor_is_refused():
    with pytest.raises(mpi_rs.InputError, match="Give a concurrent.futures.Executor"):
        select(shop, DESIGNS, executor=4)
    (pool := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(mpi_rs.MpiRsError, match="If it was shut down"):
        select(failing, DESIGNS, executor=pool)


def test_it_needs_no_mpi_and_carries_over_what_a_script_has_set():
    script("model.py", "BEST = 0\ndef f(d, rng): return rng.normal(-abs(d['x'] - BEST), 0.1)")
    script(
        "study.py",
        "import multiprocessing, sys\nsys.modules['mpi4py'] = None\n"
        "from concurrent.futures import ProcessPoolExecutor\nimport model, mpi_rs\n"
        "if __name__ == '__main__':\n"
        "    model.BEST = 4\n"
        "    with ProcessPoolExecutor(2, multiprocessing.get_context('spawn')) as pool:\n"
        "        print(mpi_rs.select(model.f, {'x': range(9)}, executor=pool).selected.design)",
    )
    assert run(python=["study.py"]).out.strip() == "{'x': 4}"
