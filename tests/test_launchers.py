"""What the program and the job scripts make of a launcher's variables, with no scheduler.

`make test-slurm` runs the scripts on a real one.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ENVIRONMENT, ROOT, run, select, thorough

from mpi_rs.cli import info
from mpi_rs.engines.mpi import startup
from mpi_rs.process import launcher


def test_a_launcher_that_gives_no_size_gets_one_report_and_time_for_a_large_job(monkeypatch):
    select(problem="sc-cv:k=4", output="run.h5")
    words = "mpiexec", "-pmi-port", "-n", "3", sys.executable, "-m", "mpi_rs", "report", "run.h5"
    if b"HYDRA" in subprocess.run(["mpiexec", "--version"], capture_output=True).stdout:
        printed = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True).stdout
        assert printed.count("Selected design") == 1
    monkeypatch.setenv("PALS_RANKID", "499")
    assert launcher.is_later_rank() and startup.longest_start() >= 550


@pytest.mark.parametrize(
    "variables",
    [
        {"PALS_RANKID": "1"},
        pytest.param({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}, marks=thorough),
    ],
)
def test_a_rank_that_finds_itself_alone_is_refused_even_without_a_size(variables):
    refused = run("--problem", "sc-cv:k=4", env=variables, status=2)
    assert "several ranks (PALS_" in refused.err and "sees only one" in refused.err
    assert not list(Path().glob("*.h5"))


def test_a_child_gets_the_users_pals_settings_but_not_the_jobs(monkeypatch):
    for name in ("RANKID", "APID", "APINFO", "SPOOL_DIR", "FD", "PMI", "CPU_BIND"):
        monkeypatch.setenv(f"PALS_{name}", "0")
    given = {name for name in launcher.environment_for_children() if name.startswith("PALS_")}
    assert given == {"PALS_PMI", "PALS_CPU_BIND"}
    with launcher.job_hidden_from_children():
        assert os.environ["PALS_RANKID"] == "0"  # by which a model may pick its folder
        inherited = subprocess.check_output("env", text=True)
    assert "PALS_RANKID" not in inherited and "PALS_APINFO" not in inherited


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(
    "name",
    ["libmpi.so.40.40.7", "libmpich.so.12", "libmpi_abi.so.1", "libmpi_gnu_123.so.12.0.0"],
)
def test_info_finds_the_library_among_its_helpers(name, monkeypatch):
    helpers = ["libmpi_gtl_cuda.so.0", "libmpifort_gnu_123.so.12", "libmpi_mpifh.so.40"]
    lines = [f"7f00-7f01 r--p 00000000 08:01 12  /opt/mpi/{one}\n" for one in [*helpers, name]]
    monkeypatch.setattr(Path, "read_bytes", lambda path: "".join(lines).encode())
    assert info._library_file() == f"/opt/mpi/{name}"


OWN_START = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
import mpi_rs

def ranks():
    return mpi_rs.select(problem="sc-cv:k=4", quiet=True).provenance["ranks"]
"""


def test_select_needs_no_mpi_before_the_script_starts_it_or_after_it_ends_it():
    program = OWN_START + "print(ranks()); MPI.Init(); MPI.Finalize(); print(ranks())"
    assert run(python=["-c", program]).out.split() == ["1", "1"]


def test_under_a_launcher_select_starts_mpi_if_the_script_has_not():
    run(python=["-c", OWN_START + "assert ranks() == 2"], ranks=2)


@thorough
def test_under_a_launcher_select_says_that_mpi_has_ended():
    program = OWN_START + "MPI.Init(); MPI.Finalize(); ranks()"
    assert "MPI has been finalized" in run(python=["-c", program], ranks=2, status=1).err


def test_more_threads_than_cores_get_a_warning():
    words = "mpiexec", "-n", "3", sys.executable, "-m", "mpi_rs", "--problem", "sc-cv:k=4"
    many = ENVIRONMENT | {"OMP_NUM_THREADS": str(os.cpu_count() + 1)}
    said = subprocess.run(words, env=many, capture_output=True, text=True).stderr
    assert said.count("Set OMP_NUM_THREADS=") == 1


def job(script, srun, default="none", **variables):
    """Run a job script on stand-ins for Slurm's commands, and return what they were asked."""
    commands = {
        "srun": f'echo "srun $* cores=$SRUN_CPUS_PER_TASK" >> asked; {srun}',
        "scontrol": f'echo "scontrol $*" >> asked; echo "MpiDefault       = {default}"',
        "squeue": 'echo "squeue $*" >> asked; echo 10:00',
    }
    for name, text in commands.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    variables |= {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "MPI_RS_HOME": str(ROOT)}
    words = "bash", ROOT / "jobs" / script, "-o", "run.h5"
    ended = subprocess.run(words, env={"SLURM_JOB_ID": "7"} | variables, capture_output=True)
    return ended.returncode, Path("asked").read_text(), ended.stderr.decode()


@pytest.mark.parametrize(
    ("own", "reason", "of_srun", "status"),
    [(75, "SIGTERM", 137, 137), ("", "", 137, 137), (0, "", 137, 0), (1, "", 1, 1)]
    + [(75, "the --walltime limit", 137, 75), (75, "SIGUSR1", 75, 75)],
)
def test_only_a_run_that_was_asked_to_stop_is_requeued(own, reason, of_srun, status):
    srun = f'printf "{own}" > $MPI_RS_STATUS_FILE; printf "{reason}" > $MPI_RS_REASON_FILE'
    ended, asked, said = job("requeue.sbatch", f"{srun}; exit {of_srun}")
    assert (ended, "requeue 7" in asked, "memory" in said) == (status, status == 75, status == 137)


@pytest.mark.parametrize(
    ("default", "variables", "option"),
    [
        ("none", {}, "--mpi=pmi2 "),
        ("(null)", {"I_MPI_PMI_LIBRARY": "/usr/lib/libpmi2.so"}, "--mpi=pmi2 "),
        ("cray_shasta", {}, ""),
        ("none", {"SLURM_MPI_TYPE": "pmix"}, ""),
        ("none", {"I_MPI_PMI_LIBRARY": "/usr/lib/libpmi.so"}, ""),
    ],
)
def test_the_sites_plug_in_and_the_cores_of_a_task_are_kept(default, variables, option):
    asked = job("run.sbatch", "true", default, SLURM_CPUS_PER_TASK="4", **variables)[1]
    assert f"srun {option}--no-kill" in asked and "cores=4" in asked


def test_a_task_of_an_array_asks_for_its_own_time():
    asked = job("timed.sbatch", "true", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="2")[1]
    assert "--jobs 7_2 " in asked
