"""Real launches: the rank count must never change a result."""

import json
import signal
import subprocess
import sys
from collections import Counter
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ENVIRONMENT,
    FIXED_BUDGET,
    TIME_LIMIT,
    assert_same,
    ended,
    kill,
    model,
    quick_only,
    rank_pids,
    run,
    run_json,
    select,
    started,
    stored,
    study,
    table,
    thorough,
    wait_until,
)

import mpi_rs


def test_the_headline_run_on_1_2_3_and_41_ranks():
    first, *others = (stored("--seed", 7, ranks=ranks) for ranks in (1, 2, 3, 41))
    assert first.observations == first.budget == 1_177_400
    assert [phase.name for phase in first.phases] == ["seeding", "exploration", "greedy"]
    assert others[-1].workers == 40
    assert others[-1].by_worker["observations"].sum(axis=0).min() > 0
    for other in others:
        assert_same(first, other)


@pytest.mark.parametrize(
    "procedure",
    quick_only(
        ["efg++", "adaptive", "kt"],
        [*(name for name in FIXED_BUDGET if name != "async-efg++"), "kt", "gsp"],
    ),
)
def test_every_procedure_on_1_and_4_ranks(procedure):
    options = {"procedure": procedure} | ({"delta": 0.3} if procedure in ("kt", "gsp") else {})
    words = [word for name, value in options.items() for word in (f"--{name}", value)]
    crn = procedure != "gsp"
    for problem, common in (("em-dv:k=300", False), ("flowline:s1=7,s2=6,warmup=50", crn)):
        parallel = stored("--problem", problem, *words, *["--crn"] * common, "--seed", 1, ranks=4)
        assert_same(parallel, select(problem=problem, crn=common, **options))


def test_async_spends_the_budget_exactly_and_uses_each_observation_once():
    words = "--procedure", "async-efg++", "--batch", 7, "--greedy-share", 0.5, "--seed", 1
    # Not so quick as to go by scatter, which may compute again what was computed ahead.
    result = stored(*model("logged"), *words, "--no-audit", ranks=4, env={"NAP": "0.0005"})
    logged = Path("values.log").read_text().splitlines()
    assert len(set(logged)) == len(logged) >= result.observations == 600


@pytest.mark.parametrize("more", [[], ["--sequential"]])
def test_a_study_on_3_ranks(more):
    problems = ["normal-cv:k=40", "flowline:s1=6,s2=5,warmup=20"]
    words = [word for problem in problems for word in ("--problem", problem)]
    words += ["--procedure", "efg+", "--procedure", "sh", "-c", 20, "-c", 40, "--replications", 6]
    parallel = stored("study", *words, "--seed", 1, *more, ranks=3)
    local = study(problem=problems, procedure=["efg+", "sh"], c=[20, 40], replications=6)
    assert len(local.cells) == 8
    for name in ("selected", "opportunity_cost", "observations"):
        np.testing.assert_array_equal(parallel.replications[name], local.replications[name])


SCRIPT = """
import os
import mpi_rs

def say(text):
    os.write(1, f"{text}\\n".encode())

designs = {"x": range(9)}
for attempt in range(2):
    say(mpi_rs.select(lambda d, rng: rng.normal(d["x"], 0.1), designs, seed=1).selected.index)
    for simulate, budget in ((lambda d, rng: 1 / 0, 99), (lambda d, rng: 1, -2)):
        try:
            mpi_rs.select(simulate, designs, budget=budget)
        except mpi_rs.MpiRsError as error:
            say(type(error).__name__)
"""


def test_every_rank_of_a_script_gets_the_result_or_the_exception():
    Path("script.py").write_text(SCRIPT)
    lines = run(python=["script.py"], ranks=3).out.split()
    assert sorted(lines) == ["8"] * 6 + ["InputError"] * 6 + ["SimulatorError"] * 6


def test_what_simulators_print_stays_out_of_the_json():
    job = run(*model("chatty"), "-c", 3, "--json", ranks=3)
    assert job.out.startswith("{")
    assert "from C" not in job.out
    assert json.loads(job.out)["status"] == "complete"
    assert "from C" in job.err


def test_workers_import_nothing_heavy():
    assert stored(*model("heavy_imports"), ranks=3).alternatives["mean"].max() == 0


def test_a_rank_imports_only_what_its_run_needs():
    said = run("--problem", "flowline:s1=5,s2=4", ranks=3, env={"PYTHONPROFILEIMPORTTIME": "1"}).err
    ranks = Counter(line.rpartition("|")[2].strip() for line in said.splitlines())
    assert ranks["mpi_rs.engines.launch"] == 3
    for name in ("mpi_rs.options.groups", "mpi_rs.ledger.ledger"):
        assert ranks[name] <= 1, name
    if not version("numpy").startswith("1."):  # which always imports it
        assert ranks["numpy.random._generator"] <= 1
    for name in ("models.user_problem", "reports.charts", "procedures.guided.search"):
        assert not ranks[f"mpi_rs.{name}"], name


def test_truth_is_shared_out():
    result = stored("--problem", "flowline:s1=8,s2=6", "--truth", ranks=3)
    truth = result.alternatives["true_mean"]
    assert truth.shape == (105,)
    assert truth[result.selected.index] == result.selected.true_mean


def test_info():
    facts = run_json("info", ranks=3)
    assert facts["ranks"] == 3
    assert "MPI" in facts["mpi_library"]
    assert sum(facts["workers_by_kernel"].values()) == 2


@pytest.mark.skipif(
    not find_spec("mpi4py._mpiabi"), reason="only mpi4py's wheels read MPI4PY_LIBMPI"
)
def test_one_process_needs_no_mpi_library():
    missing = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}
    assert run_json("--problem", "sc-cv:k=4", env=missing)["status"] == "complete"
    assert "mpich" in run_json("info", env=missing)["mpi_problem"]


def test_bad_input_gets_one_message():
    job = run("--procedure", "efgg", ranks=3, status=2)
    assert job.err.count("unknown procedure") == 1
    assert not list(Path().iterdir())


def test_a_mismatched_launcher_is_refused_before_any_file_is_touched():
    assert "--mpi=pmi2" in run(env={"SLURM_STEP_NUM_TASKS": "4"}, status=2).err
    assert not list(Path().iterdir())
    run("--problem", "sc-cv:k=4", env={"SLURM_NTASKS": "4"})
    assert mpi_rs.load(next(Path().glob("*.h5"))).workers == 1


@thorough
def test_a_rank_that_selects_alone_says_so_and_can_be_stopped():
    Path("script.py").write_text(
        "from mpi4py import MPI\nimport mpi_rs\nif MPI.COMM_WORLD.rank == 0: mpi_rs.select()"
    )
    with open("errors", "w") as log, started(python=["script.py"], ranks=2, stderr=log) as job:
        wait_until(lambda: "Every rank must call select" in Path("errors").read_text(), 60)
        kill([rank_pids(job)[0]], signal.SIGTERM)
        ended(job, 75)


# Each library reads only its own. Both are held to the loopback interface.
ONLY_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "tcp",
    "UCX_NET_DEVICES": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "tcp,self",
    "OMPI_MCA_btl_tcp_if_include": "lo",
    "OMPI_MCA_coll": "^sm,han,xhc",
}
ELSEWHERE = """
import os, time

def connections():
    links = filter(os.path.islink, (f"/proc/self/fd/{n}" for n in range(999)))
    ours = {os.readlink(link)[8:-1] for link in links}
    rows = [line.split() for name in ("tcp", "tcp6") for line in open(f"/proc/net/{name}")]
    return sum(row[3] == "01" and row[9] in ours for row in rows)

def simulate(design, rng):
    time.sleep(float(os.environ["NAP"]) * rng.exponential())
    if not os.path.exists(mark := os.path.join(os.environ["TMPDIR"], "connections")):
        open(mark, "w").write(str(connections()))
    return rng.normal(design["x"] / 10)
"""


@pytest.mark.parametrize("nap", quick_only(["0"], ["0", "0.002"]))
def test_ranks_that_share_no_memory_and_no_folder(nap):
    Path("model.py").write_text(ELSEWHERE)
    words = "--simulator", "model.py:simulate", "--designs", table(12), "--seed", 1, "-c", 60

    def launch(name, env):
        command = ["mpiexec"]
        for rank in range(3):
            folder = Path(f"{name}{rank}").resolve()
            folder.mkdir()
            command += [*[":"] * (rank > 0), "-n", 1, *["-wdir", folder] * (rank > 0)]
            command += [
                "env",
                f"TMPDIR={folder}",
                sys.executable,
                "-m",
                "mpi_rs",
                *words,
                "-o",
                f"{name}.h5",
            ]
        subprocess.run(
            list(map(str, command)),
            env=ENVIRONMENT | env | {"NAP": nap},
            check=True,
            timeout=TIME_LIMIT,
        )
        return mpi_rs.load(f"{name}.h5"), int(Path(f"{name}2/connections").read_text())

    (over_tcp, connections), (shared, fewer) = launch("tcp", ONLY_TCP), launch("shared", {})
    assert connections > fewer
    assert_same(over_tcp, shared)
    assert_same(over_tcp, stored(*words, env={"NAP": "0", "TMPDIR": "."}))


@pytest.mark.parametrize(
    ("hang", "python"),
    [
        ("time.sleep(1000); open('waited', 'w')", True),
        # Open MPI's abort may end the sleep before the worker, so only a full one leaves a mark.
        ("ctypes.PyDLL(None).system(b'exec >/dev/null 2>&1; sleep 25 && touch waited')", False),
    ],
)
def test_the_end_waits_for_no_work_that_nobody_needs(hang, python):
    Path("model.py").write_text(
        "import ctypes, os, time\n"
        "def f(design, rng):\n"
        "    value = rng.normal(design['x'] / 10)\n"
        "    if not os.path.exists('1.h5'): print(value, file=open('needed', 'a'))\n"
        "    elif repr(value) in open('needed').read().split(): time.sleep(0.01)\n"
        "    elif not os.path.exists('hung'):\n"
        f"        open('hung', 'w'); {hang}\n"
        "    return value"
    )
    words = "--simulator", "model.py:f", "--designs", table(), "--seed", 1, "-c", 40
    run(*words, "-o", "0.h5")
    Path("0.h5").rename("1.h5")
    for _ in range(5):  # what is computed ahead depends on timing, and may all be needed
        job = run(*words, "-o", "4.h5", "--overwrite", ranks=5)
        if Path("hung").exists():
            break
    assert (Path("hung").exists(), Path("waited").exists()) == (True, False)
    assert ("is ended" in job.err) != python
    assert_same(mpi_rs.load("1.h5"), mpi_rs.load("4.h5"))


@pytest.mark.parametrize("early", [0, 2])
@pytest.mark.thorough
def test_one_rank_may_start_mpi_before_the_others_do(early):
    Path("script.py").write_text(
        "import mpi_rs, mpi_rs.process.launcher as launcher\n"
        f"if launcher.announced_rank() == {early}: from mpi4py import MPI\n"
        "print(mpi_rs.select(problem='sc-cv:k=4,gap=9', quiet=True).workers)"
    )
    assert run(python=["script.py"], ranks=3).out.split() == ["2"] * 3


@pytest.mark.parametrize("rare_output", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_workers_send_sums_with_the_bits_that_rank_0_would_get(rare_output):
    Path("script.py").write_text(
        "import mpi_rs\n"
        "from mpi_rs.scheduling.scheduler import Scheduler\n"
        "def noting(self, reply, count, pass_through=Scheduler.pass_through):\n"
        "    if reply.results.sums is not None: open('summed', 'w')\n"
        "    return pass_through(self, reply, count)\n"
        "Scheduler.pass_through = noting\n"
        "def f(design, rng):\n"
        "    value = 1e6 + rng.normal(design['x'])\n"
        f"    return {{'value': value}} if {rare_output} and design['x'] == 7 else value\n"
        "mpi_rs.select(f, {'x': range(300)}, c=200, minimize=True, seed=1, "
        "procedure='efg++', output='run.h5', overwrite=True)"
    )
    results = []
    for ranks in (1, 4):
        run(python=["script.py"], ranks=ranks)
        results.append(mpi_rs.load("run.h5"))
    assert Path("summed").exists()
    for part in ("seeding", "alternatives"):
        for name in ("count", "mean", "variance"):
            assert (
                getattr(results[0], part)[name].tobytes()
                == getattr(results[1], part)[name].tobytes()
            )
