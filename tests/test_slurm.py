"""`make test-slurm`: the scripts in jobs/ on a Slurm of our own, with three test hosts as nodes.

It needs root, and Debian's iproute2, slurmctld, slurmd, slurm-client and munge.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import (
    ENVIRONMENT,
    MODELS,
    ROOT,
    assert_same,
    codes,
    kill,
    model,
    ranks_under,
    run,
    select,
    study,
    table,
    under_way,
    wait_until,
)

import mpi_rs

pytestmark = pytest.mark.slurm

CONFIGURATION = """
ClusterName=test
SlurmctldHost=node1
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmdTimeout=20
KillWait=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
ReturnToService=2
MpiDefault=none
NodeName=node[1-3] CPUs=16
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(hosts):
    """Return a function that runs a command on the first node, and gives what it printed."""
    folder = hosts.folder
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    # Nothing here uses control groups, and the hosts have none for slurmd to detect.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    env = ENVIRONMENT | {
        "SLURM_CONF": f"{folder}/slurm.conf",
        "MPI_RS_HOME": str(ROOT),
        "VENV": sys.prefix,
    }

    def call(*words, **more):
        command = hosts.command_on("node1", *words)
        done = subprocess.run(command, env=env | more, capture_output=True, text=True, timeout=60)
        return done.stdout.strip()

    def start(host, *words):
        """The daemon ends with the hosts."""
        subprocess.run(hosts.command_on(host, "setsid", "--fork", *words), env=env, check=True)

    files = {"socket": "munge.socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    start("node1", "munged", "-F", "-f", *(f"--{n}={folder / file}" for n, file in files.items()))
    wait_until((folder / "munge.socket").exists, 20)
    start("node1", "slurmctld", "-D")
    for host in hosts.names:
        start(host, "slurmd", "-D")
    wait_until(lambda: call("sinfo", "-h", "-o", "%D %T") == "3 idle", 60)
    return call


def submit(slurm, script, *words, options=(), **env):
    job = slurm(
        "sbatch", "--parsable", "-o", "log", *options, ROOT / "jobs" / script, *words, **env
    )
    assert job.isdecimal()
    return job


def finish(slurm, job):
    """Its exit status."""
    wait_until(lambda: not slurm("squeue", "-h"), 200)
    return int(slurm("scontrol", "show", "job", job).split(" ExitCode=")[1].split(":")[0])


# An empty one leaves the scripts their default, srun.
LAUNCHERS = pytest.mark.parametrize("launcher", ["", "mpiexec"])
FEW = "--nodes=3", "--ntasks-per-node=1", "--ntasks=3"
SLOW = "-o", "run.h5", "--seed", 1, "--checkpoint-every", 0.5


@LAUNCHERS
def test_the_41_task_run(slurm, launcher):
    job = submit(slurm, "run.sbatch", "-o", "run.h5", "--seed", 1, LAUNCHER=launcher)
    assert finish(slurm, job) == 0
    assert mpi_rs.load("run.h5").workers == 40
    assert set(mpi_rs.load("run.h5").by_worker["host"]) == {"node1", "node2", "node3"}
    assert_same(mpi_rs.load("run.h5"), select())


@LAUNCHERS
def test_the_warning_signal_saves(slurm, launcher):
    job = submit(
        slurm, "run.sbatch", *model("slow"), *SLOW, options=FEW, NAP="0.5", LAUNCHER=launcher
    )
    under_way()
    slurm("scancel", "--batch", "--signal=USR1", job)
    assert finish(slurm, job) == 75
    assert mpi_rs.load("run.h5").status == "interrupted"


def test_slurms_own_warning_leads_to_a_requeue_that_finishes(slurm):
    # Slurm checks time limits every 30 s, so this warning comes 10 to 40 s into a run of 50 s.
    options = *FEW, "--time=2", "--signal=B:USR1@80"
    job = submit(slurm, "requeue.sbatch", *model("slow"), *SLOW, options=options, NAP="0.17")
    assert finish(slurm, job) == 0
    log = Path("log").read_text()
    assert "stopped by SIGUSR1" in log
    assert "resuming after" in log
    assert_same(mpi_rs.load("run.h5"), select(f"{MODELS}:normal", table()))


def test_a_job_outlives_a_node(slurm, hosts):
    # Slurm gives the node up after 20 to 30 s, and the one other worker needs 60 s.
    options, words = ("--nodes=3", "--ntasks-per-node=1"), (*model("slow"), *SLOW)
    job = submit(slurm, "requeue.sbatch", *words, "--stuck-after", 5, options=options, NAP="0.1")
    under_way()
    hosts.set_link("node3", "down")
    status = finish(slurm, job)
    assert "down" in slurm("sinfo", "-h", "-n", "node3", "-o", "%T")
    assert (status, codes(mpi_rs.load("run.h5"))) == (0, ["worker-lost"])
    assert "Selected design" in Path("log").read_text()
    assert_same(mpi_rs.load("run.h5"), select(f"{MODELS}:normal", table()))


@pytest.mark.parametrize("rank", [0, 2])
def test_a_killed_rank_ends_the_job_and_the_next_resumes(slurm, hosts, rank):
    words = *model("slow"), *SLOW, "--stuck-after", 3
    job = submit(slurm, "run.sbatch", *words, options=FEW, NAP="0.02")
    under_way()
    kill([ranks_under(hosts.pid)[rank]])
    finish(slurm, job)
    assert finish(slurm, submit(slurm, "requeue.sbatch", *words, options=FEW, NAP="0")) == 0
    assert_same(mpi_rs.load("run.h5"), select(f"{MODELS}:normal", table()))


def test_a_killed_rank_isnt_requeued(slurm, hosts):
    job = submit(slurm, "requeue.sbatch", *model("slow"), *SLOW, options=FEW, NAP="0.1")
    under_way()
    kill([ranks_under(hosts.pid)[2]])
    assert finish(slurm, job) not in (0, 75)
    assert "Restarts=0" in slurm("scontrol", "show", "job", job)
    assert "lack of memory" in Path("log").read_text()


def test_a_run_that_reaches_its_walltime_is_requeued(slurm):
    words = *model("slow"), *SLOW, "--walltime", "4s"
    job = submit(slurm, "requeue.sbatch", *words, options=FEW, NAP="0.1", MOST_REQUEUES="1")
    assert finish(slurm, job) == 75
    assert "Restarts=1" in slurm("scontrol", "show", "job", job)


def test_each_task_of_an_array_gets_its_own_time(slurm):
    Path("launcher").write_text(
        '#!/bin/bash\necho "${@: -1}" > time-$SLURM_ARRAY_TASK_ID; sleep 8\n'
    )
    Path("launcher").chmod(0o755)
    options = *FEW, "--array=0-2", "--time=100", "--hold"
    job = submit(slurm, "timed.sbatch", options=options, LAUNCHER="./launcher")
    for task in (0, 1):
        slurm("scontrol", "update", f"JobId={job}_{task}", f"TimeLimit={10 + 10 * task}")
    slurm("scontrol", "release", job)
    finish(slurm, job)
    minutes = [int(Path(f"time-{task}").read_text().strip("s\n")) / 60 for task in range(3)]
    assert minutes == pytest.approx([10, 20, 100], rel=0.04)


def test_the_sites_plug_in_and_the_cores_of_a_task_are_kept(slurm):
    Path("m.py").write_text(
        "import os\ndef f(design): return int(os.environ['SLURM_CPUS_ON_NODE']) + design['x']"
    )
    Path("x.csv").write_text("x\n0\n-1\n")
    words = "--simulator", "m.py:f", "--designs", "x.csv", "-c", 1, "--procedure", "ea"
    options = *FEW, "-c", 3, "--export=ALL,SLURM_EXACT=1"
    assert finish(slurm, submit(slurm, "run.sbatch", *words, "-o", "a.h5", options=options)) == 0
    assert mpi_rs.load("a.h5").selected.mean == 3
    assert finish(slurm, submit(slurm, "run.sbatch", options=FEW, SLURM_MPI_TYPE="none")) == 2


def test_an_array_is_merged(slurm):
    words = "--problem", "em-cv:k=50", "--replications", 40, "--seed", 1
    assert finish(slurm, submit(slurm, "study.sbatch", "s", *words, options=FEW)) == 0
    run("report", *Path().glob("s-part*.h5"), "-o", "s.h5")
    (cell,) = mpi_rs.load("s.h5").cells
    assert (cell.replications, cell.eoc) == (
        40,
        study(problem="em-cv:k=50", replications=40).cells[0].eoc,
    )


def test_reproduce(slurm):
    assert finish(slurm, submit(slurm, "reproduce.sbatch", "figure-1", "--quick", options=FEW)) == 0
    assert mpi_rs.load("figure-1.h5").status == "complete"


def test_a_mismatched_srun_is_refused(slurm):
    assert finish(slurm, submit(slurm, "run.sbatch", options=FEW, LAUNCHER="srun --mpi=none")) == 2
    assert Path("log").read_text().count("sees only one") == 1
    assert not list(Path().glob("*.h5"))


def test_an_array_task_requeues_only_itself(slurm):
    # The array's last task has the array's own job id. It alone stops early, and only once.
    Path("launcher").write_text(
        '#!/bin/sh\necho "$SLURM_ARRAY_TASK_ID" >> starts\n'
        '[ "$SLURM_JOB_ID" = "$SLURM_ARRAY_JOB_ID" ] && [ -z "$SLURM_RESTART_COUNT" ] && exit 75\n'
        "sleep 5\n"
    )
    Path("launcher").chmod(0o755)
    finish(slurm, submit(slurm, "study.sbatch", "s", options=FEW, LAUNCHER="./launcher"))
    assert sorted(Path("starts").read_text().split()) == ["0", "1", "2", "3", "3"]


def test_a_run_in_the_shell_of_srun_pty(slurm):
    Path("inside.sh").write_text(
        f"[ $SLURM_PROCID = 0 ] || exit 0\n{sys.executable} -m mpi_rs --problem sc-cv:k=4 -o run.h5"
    )
    spawn = "import pty; pty.spawn('srun -n 4 --pty bash inside.sh'.split())"
    slurm("sh", "-c", f'sleep 8 | {sys.executable} -c "{spawn}"')
    assert mpi_rs.load("run.h5").workers == 1


def test_the_timed_script_uses_the_jobs_time_and_ends_with_an_answer(slurm):
    job = submit(
        slurm, "timed.sbatch", *model("slow"), "-o", "run.h5", options=[*FEW, "-t", "1:00"]
    )
    assert finish(slurm, job) == 0
    result = mpi_rs.load("run.h5")
    assert (result.status, result.selected.index) == ("complete", 5)
    assert 50 <= result.settings["time_budget"] < 60
