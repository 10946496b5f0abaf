"""The guards against a run in which the model never sees the design, or is the wrong model."""

import json
import math
import re
import shlex
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import (
    ONE_AND_THREE_RANKS,
    codes,
    ended,
    kill,
    model,
    rank_pids,
    run,
    run_json,
    script,
    select,
    started,
    stored,
    study,
    table,
    under_way,
)
from threadpoolctl import threadpool_info, threadpool_limits

import mpi_rs

DESIGNS = {"x": range(6)}


@ONE_AND_THREE_RANKS
def test_a_model_that_ignores_its_design(ranks):
    script(
        "model.py", "def f(d, rng):\n    stok = d['x']\n    return {'v': rng.normal(), 'x': stok}"
    )
    words = "--simulator", "model.py:f", "--designs", table(), "--objective", "v"
    assert codes(stored(*words, ranks=ranks)) == ["no-effect"]
    found = json.loads(run("check", *words, "--json", ranks=ranks, status=1).out)
    assert [one["code"] for one in found["warnings"]] == ["no-effect"]
    assert "--crn" not in found["advice"]


def test_a_study_and_a_program_with_no_field_are_warned_of():
    assert codes(study(lambda d, rng: rng.normal(), DESIGNS, c=5, replications=2)) == ["no-effect"]
    assert codes(select(designs=DESIGNS, command="echo {seed}", c=2, audit=False)) == ["no-effect"]


@pytest.mark.parametrize(
    "simulate",
    [
        lambda d, rng: rng.normal(min(d["x"], 1)),
        lambda d, rng: rng.normal(size=6)[d["x"]],
        lambda d, rng: rng.normal() + d["x"] * (rng.random() < 0.003),
        lambda d, rng: rng.random() < 1e-9 * d["x"],
        lambda d, rng: {"v": rng.normal(), "other": 2 * d["x"]},
    ],
)
def test_ties_rare_events_and_labels_get_no_warning(simulate):
    objective = "v" if isinstance(simulate({"x": 1}, np.random.default_rng()), dict) else None
    designs = DESIGNS | {"name": list("abcdef")}
    assert not select(simulate, designs, c=10, objective=objective).warnings


def test_check_names_the_columns_that_nothing_uses():
    script("model.py", "def f(d, rng):\n    d['idle']\n    return rng.normal(d['x'])")
    rows = "".join(f"{x},{idle},n{x}{idle}\n" for x in range(3) for idle in range(2))
    script("designs.csv", f"x,idle,name\n{rows}")
    words = "check", "--simulator", "model.py:f", "--designs", "designs.csv"
    assert run_json(*words)["unused_columns"] == ["name"]
    script("designs.csv", re.sub(",n.*", "", f"x,idle\n{rows}"))
    assert (found := run_json(*words))["unused_columns"] == ["idle"]
    assert not found["warnings"]


SHOP = """import ctypes, threading
DEMAND, PRICES, LIBC = 1, {"shift": 0}, ctypes.CDLL(None)
class Settings:
    extra = 0
class Store:
    def __init__(self):
        self.lock, self.more = threading.Lock(), 0
STORE = Store()
def simulate(design, rng, prices=PRICES):
    best = DEMAND + prices["shift"] + Settings.extra + STORE.more
    return rng.normal(-abs(design["x"] - best), 0.1)
"""
CALLER = """
import importlib.util, os, sys
import mpi_rs
{setting}
for options in ({options}):
    try:
        found = mpi_rs.select(shop.simulate, {{"x": range(8)}}, c=5, seed=1, quiet=True, **options)
        said = found.selected.index
    except mpi_rs.MpiRsError as error:
        said = error
    os.write(1, f"{{said}}\\n".encode())
"""


def called(setting, ranks=1, shop=SHOP, place="shop.py"):
    script(place, shop)
    options = "{'isolate': True}," + "{'workers': 2}" * (ranks == 1)
    script("caller.py", CALLER.format(setting=setting, options=options))
    return run(python=["caller.py"], ranks=ranks).out.splitlines()


@ONE_AND_THREE_RANKS
def test_what_a_script_has_set_reaches_the_other_processes(ranks):
    setting = (
        "import shop\nshop.DEMAND = 2\n"
        "shop.PRICES['shift'] = shop.Settings.extra = shop.STORE.more = 1"
    )
    assert set(called(setting, ranks)) == {"5"}


@ONE_AND_THREE_RANKS
def test_what_cannot_be_carried_over_is_refused_by_name(ranks):
    shop = (
        "import sqlite3\nDB = sqlite3.connect(':memory:')\n"
        "def simulate(d, rng): return rng.normal(d['x'] * DB.execute('pragma "
        "user_version').fetchone()[0])"
    )
    said = called("import shop\nshop.DB.execute('pragma user_version = 3')", ranks, shop)
    assert len(said) == max(2, ranks)
    assert all(
        "can't be carried over" in line and "shop.DB (a Connection)" in line for line in said
    )


@ONE_AND_THREE_RANKS
def test_a_module_loaded_by_its_path(ranks):
    setting = (
        "spec = importlib.util.spec_from_file_location('shop', 'far/away.py')\n"
        "shop = sys.modules['shop'] = importlib.util.module_from_spec(spec)\n"
        "spec.loader.exec_module(shop)\nshop.DEMAND = 3"
    )
    assert set(called(setting, ranks, place="far/away.py")) == {"3"}


def test_what_each_process_makes_for_itself_is_not_carried_over():
    shop = (
        "import os\nPID = os.getpid()\nFILE = f'scratch-{PID}'\n"
        "def simulate(d, rng): return rng.normal(d['x'] * (FILE == f'scratch-{os.getpid()}'), 0.1)"
    )
    script("shop.py", shop)
    script(
        "caller.py", CALLER.format(setting="import shop", options="{'workers': 2, 'audit': False},")
    )
    assert run(python=["caller.py"]).out.split() == ["7"]


def test_the_comparison_cannot_crash_the_caller():
    shop = "import os\ndef simulate(d, rng): return os.abort()"
    script("shop.py", shop)
    script("caller.py", CALLER.format(setting="import shop", options="{'isolate': True},"))
    assert "killed by signal 6" in run(python=["caller.py"]).out


@pytest.mark.thorough
def test_a_model_that_differs_in_every_process_is_not_refused():
    shop = "def simulate(d, rng): return 10 * d['x'] + rng.random() + hash('a') % 1000 / 1000"
    assert called("import shop", shop=shop) == ["7", "7"]


def test_workers_with_many_open_files_inside_a_slurm_job():
    setting = (
        "import resource\nresource.setrlimit(resource.RLIMIT_NOFILE, (2000, 2000))\n"
        "files = [open(os.devnull) for _ in range(1100)]\nimport shop"
    )
    shop = (
        "import os\nN = int(os.environ['SLURM_CPUS_PER_TASK'])\n"
        "def simulate(d, rng): return rng.normal(-abs(d['x'] - N), 0.1)"
    )
    script("shop.py", shop)
    script("caller.py", CALLER.format(setting=setting, options="{'isolate': True}, {'workers': 2}"))
    slurm = {"SLURM_CPUS_PER_TASK": "4", "SLURM_JOB_ID": "1", "SLURM_NODELIST": "localhost"}
    for prefix in ("", "I_MPI_"):
        slurm |= {f"{prefix}HYDRA_BOOTSTRAP": "slurm"}
    slurm |= {"I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS": "--external-launcher"}
    script("srun", "#!/bin/sh\nexit 9")
    slurm["PATH"] = f"{Path.cwd()}:{Path(sys.executable).parent}:/usr/bin:/bin"
    assert run(python=["caller.py"], env=slurm).out.split() == ["4", "4"]


def test_workers_names_an_mpiexec_of_another_library(monkeypatch):
    script("mpiexec", '#!/bin/sh\nshift 2\nOMPI_COMM_WORLD_SIZE=1 exec "$@"')
    monkeypatch.setattr("shutil.which", lambda name, path: str(Path("mpiexec").resolve()))
    with pytest.raises(mpi_rs.InputError, match=f"used {Path.cwd()}/mpiexec, which doesn't belong"):
        select(problem="sc-cv:k=4", workers=2)


@ONE_AND_THREE_RANKS
def test_a_penalty_with_the_wrong_sign(ranks):
    script("model.py", "def f(d, rng): return rng.normal(-((d['x'] - 3) ** 2)) + 0 / (d['x'] - 1)")
    words = "--simulator", "model.py:f", "--designs", table(), "-c", 20, "--seed", 1
    result = stored(*words, "--on-failure", "1e6", ranks=ranks)
    assert codes(result) == ["penalty-wins"]
    assert "--on-failure -1e6" in result.warnings[0]["message"]
    result = stored(*words, "--on-failure", "-1e6", ranks=ranks)
    assert (result.selected.index, result.warnings) == (3, [])


def test_a_penalty_bends_neither_the_surface_nor_the_axes():
    def simulate(design, rng):
        x, y = design["x"], design["y"]
        return rng.normal(((x - 12) ** 2 + (y - 9) ** 2) / 8) / (x + y < 24)

    designs, options = (
        mpi_rs.grid({"x": range(20), "y": range(20)}),
        {"procedure": "guided", "minimize": True},
    )
    runs = [
        select(simulate, designs, budget=600, on_failure=1e6, seed=seed, **options)
        for seed in range(4)
    ]
    assert all(math.dist(one.selected.design.values(), (12, 9)) < 1.5 for one in runs)
    assert runs[0].alternatives["penalties"].any()
    ticks = re.findall(r">([0-9,.e+]+)[kM]?</text>", page := runs[0]._repr_html_())
    assert max(float(tick.replace(",", "")) for tick in ticks) < 1000
    assert "penalised" in page


@ONE_AND_THREE_RANKS
def test_a_range_of_real_numbers_with_no_step(ranks):
    script("model.py", "def f(d, rng): return rng.normal(d['x'] + d['y'])")
    script(
        "run.toml",
        'simulator = "model.py:f"\n[grid]\nx = {from = 0.1, to = 0.9}\ny = {from = 1, to = 2}',
    )
    result = stored("--config", "run.toml", ranks=ranks)
    assert (codes(result), result.designs["x"].tolist()) == (["coarse-range"], [0.1, 0.1])
    assert run_json("check", "--config", "run.toml")["factors"]["x"]["first"] == [0.1]


def test_a_huge_grid_is_refused_before_its_levels_are_made(monkeypatch):
    monkeypatch.setattr("mpi_rs.designs.grid._Range.levels", None)
    with pytest.raises(mpi_rs.InputError, match="1,000,000,000,000 combinations"):
        mpi_rs.grid(dict.fromkeys("ab", {"from": 1, "to": 10**6}))


def test_running_out_of_memory_gets_one_line():
    limit = (
        "import resource, sys\nfrom mpi_rs.cli.main import program\nimport h5py\n"
        "resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))\nsys.exit(program())"
    )
    said = run("--problem", "sc-cv:k=90000000", python=["-c", limit], status=1).err
    assert said.splitlines() == [said.strip()] and "ran out of memory" in said


@ONE_AND_THREE_RANKS
def test_a_suspended_job_that_lost_its_file_saves_under_another_name(ranks, monkeypatch):
    monkeypatch.setattr("mpi_rs.storage.output.SILENCE_SECONDS", 0.3)
    words = *model("slow"), "-o", "run.h5", "--checkpoint-every", 0.05, "--seed", 1
    with started(*words, ranks=ranks, env={"NAP": "0.004"}) as job:
        under_way()
        kill([pid := rank_pids(job)[0]], signal.SIGSTOP)
        select(problem="sc-cv:k=4", output="run.h5", overwrite=True)
        kill([pid], signal.SIGCONT)
        assert "Results: run-2.h5" in ended(job, 0).out
    assert (mpi_rs.load("run.h5").k, mpi_rs.load("run-2.h5").k) == (4, 6)
    assert not list(Path().glob("*.lock"))


@ONE_AND_THREE_RANKS
def test_a_model_that_leaves_a_thread_does_not_keep_the_job(ranks):
    script(
        "model.py",
        "import atexit, threading, time\nthreading.Thread(target=time.sleep, args=(600,)).start()\n"
        "atexit.register(open, 'tidied', 'w')\ndef f(d, rng): return rng.normal(d['x'])",
    )
    assert (
        stored("--simulator", "model.py:f", "--designs", table(), ranks=ranks).selected.index == 5
    )
    assert Path("tidied").exists()


@ONE_AND_THREE_RANKS
def test_missing_cells_row_names_and_replicated_rows(ranks):
    script(
        "model.py",
        "def f(d, rng):\n    print(sorted(d.items()), file=open('seen', 'a'))\n"
        "    return rng.normal(sum(filter(None, d.values())))",
    )
    words = "--simulator", "model.py:f", "--designs", "t.txt", "-c", 3

    def seen(text, *more):
        script("t.txt", text)
        Path("seen").unlink(missing_ok=True)
        run(*words, *more, ranks=ranks)
        return set(Path("seen").read_text().splitlines())

    assert seen("a,b\n1,NA\n2,\n3,4\n", "--missing", "NA") == {
        str([("a", a), ("b", b)]) for a, b in ((1, None), (2, None), (3, 4))
    }
    assert "--missing NA" in run(*words, ranks=ranks, status=2).err
    assert seen('"T" "P"\n"1" 150 1\n"2" 175 1\n') == {
        str([("P", 1), ("T", t)]) for t in (150, 175)
    }
    script(
        "t.txt", "StdOrder,RunOrder,CenterPt,Blocks,x\n3,1,1,1,4\n4,2,0,1,3\n1,3,1,2,1\n2,4,0,2,3\n"
    )
    result = stored(*words, ranks=ranks)
    assert "design 3 is the same as design 1" in result.notes[-1]
    assert re.findall(r"against (\w+)", result._repr_html_()) == ["x"]


def test_guided_records_its_libraries_and_leaves_the_model_its_threads(capsys):
    threads, options = (
        set(),
        {"procedure": "guided", "budget": 150, "output": "run.h5", "resume": True},
    )

    def simulate(design, rng):
        threads.add(max(one["num_threads"] for one in threadpool_info()) if not threads else 2)
        return rng.normal(design["x"]) / (design["x"] < 20 or Path("fixed").exists())

    with threadpool_limits(2), pytest.raises(mpi_rs.SimulatorError):
        select(simulate, {"x": range(60)}, **options)
    assert threads == {2}
    with h5py.File("run.h5", "r+") as file:
        provenance = json.loads(file.attrs["provenance"])
        assert provenance["scipy"] and provenance["blas"]
        file.attrs["provenance"] = json.dumps(provenance | {"blas": "openblas Prescott"})
    Path("fixed").touch()
    select(simulate, {"x": range(60)}, **options)
    assert "BLAS kernel has changed from openblas Prescott" in capsys.readouterr().err


@ONE_AND_THREE_RANKS
def test_a_generator_in_a_dict_of_a_class(ranks):
    script(
        "model.py",
        "import numpy as np\nclass Streams:\n    of = {'a': np.random.default_rng()}\n"
        "def f(d): return Streams.of['a'].normal(d['x'])",
    )
    words = "--simulator", "model.py:f", "--designs", table(), "--seed", 1
    assert stored(*words, ranks=ranks).selected.mean == stored(*words).selected.mean


@ONE_AND_THREE_RANKS
def test_a_script_continues_a_run_of_the_command_line(ranks):
    script("model.py", "from rates import RATE\ndef f(d, rng): return rng.normal(RATE * d['x'])")
    script("rates.py", "RATE = 1")
    script("plots.py", "")
    run("--simulator", "model.py:f", "--designs", table(), "-o", "run.h5")
    script(
        "more.py",
        "import model, mpi_rs, plots\nresult = mpi_rs.select(model.f, 'designs.csv', "
        "continue_from='run.h5', budget=50)\n"
        "print(*(one['code'] for one in result.warnings))",
    )
    assert not run(python=["more.py"], ranks=ranks).out.split()
    script("rates.py", "RATE = 1  # edited")
    assert "model-changed" in run(python=["more.py"], ranks=ranks).out


@ONE_AND_THREE_RANKS
def test_escape_codes_in_an_error_do_not_reach_the_terminal(ranks):
    script("model.py", "def f(d, rng): raise ValueError(chr(27) + '[2Jgone' + chr(13))")
    said = run("--simulator", "model.py:f", "--designs", table(), ranks=ranks, status=1).err
    assert "\\x1b[2Jgone" in said and "\x1b" not in said


def test_a_notebook_in_the_shell_of_srun_is_one_rank():
    shell = {"SLURM_PTY_PORT": "1", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    # The server has the terminal, and starts its kernel in a session of its own.
    kernel = [sys.executable, "-m", "mpi_rs", "--problem", "sc-cv:k=4", "-o", "run.h5"]
    server = f"import subprocess; subprocess.run({kernel}, start_new_session=True)"
    run(python=["-c", f"import pty, sys; pty.spawn([sys.executable, '-c', {server!r}])"], env=shell)
    assert mpi_rs.load("run.h5").workers == 1


def test_checks_advice_with_workers_and_two_objectives():
    advice = run_json("check", *model("normal"), "-c", 5, "--workers", 2)["advice"]
    assert stored(*shlex.split(advice.splitlines()[-1])[3:]).workers == 2
    assert "given twice" in run("check", "--objective", "a", "--objective", "b", status=2).err


def test_check_says_when_it_cannot_tell_what_common_random_numbers_gain():
    script("model.py", "def f(d, rng): return rng.normal() + 30 * (rng.random(6)[d['x']] < 0.002)")
    said = [
        run("check", "--simulator", "model.py:f", "--designs", table(), "--seed", seed).out
        for seed in (1, 2)
    ]
    assert any("can't tell" in one for one in said)
    assert not any(re.search(r"leaves [1-9][0-9]% of the variance of", one) for one in said)
