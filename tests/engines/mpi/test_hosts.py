"""Jobs that span three test hosts. `make test` runs the first case, and `make test-hosts` all."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    MODELS,
    ROOT,
    THOMPSON,
    TIME_LIMIT,
    assert_same,
    codes,
    descendants,
    ended,
    is_alive,
    kill,
    logged,
    model,
    rank_pids,
    run,
    run_json,
    select,
    started,
    stored,
    study,
    table,
    under_way,
    wait_for_text,
    wait_until,
)
from hosts import NAMES

import mpi_rs

slow = pytest.mark.hosts
JOB = "-o", "run.h5", "--seed", 1
LINE = "flowline:s1=12,s2=12,warmup=20000"


def unbroken(**options):
    return select(f"{MODELS}:normal", table(), **options)


def test_scatter_gather_and_the_greedy_phase_cross_the_network(hosts):
    result = stored("--problem", "flowline:s1=12,s2=12", *JOB, ranks=4, hosts=hosts)
    assert set(result.by_worker["host"]) == set(NAMES)
    assert result.by_worker["observations"].sum(axis=0).min() > 0
    assert_same(result, select(problem="flowline:s1=12,s2=12"))


@slow
def test_the_hosts_are_apart_and_have_no_route_out(hosts):
    hosts.run_on("node1", "sh", "-c", "touch /dev/shm/mark $TMPDIR/mark")
    assert hosts.run_on("node2", "sh", "-c", "hostname; ls /dev/shm; ls $TMPDIR") == "node2\n"
    assert hosts.run_on("node3", "ip", "route").split()[0::9] == ["192.0.2.0/24"]


@slow
def test_the_hosts_vanish_when_their_owner_is_killed(hosts):
    script = (
        "import hosts, time\nwith hosts.three_hosts() as made:\n"
        "    print(made.folder, flush=True); time.sleep(100)"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT / "tests", stdout=subprocess.PIPE, text=True) as owner:
        folder, processes = Path(owner.stdout.readline().strip()), list(descendants(owner.pid))
        assert folder.is_dir()
        owner.kill()
    wait_until(lambda: not any(map(is_alive, processes)) and not folder.exists(), 20)


@slow
@pytest.mark.parametrize(
    ("words", "options"),
    [([], {}), (["--procedure", "adaptive", "--crn"], {"procedure": "adaptive", "crn": True})],
)
def test_the_headline_run_on_41_ranks(hosts, words, options):
    result, alone = stored(*words, *JOB, ranks=41, hosts=hosts), select(**options)
    assert (result.workers, result.warnings) == (40, [])
    for name in ("count", "mean"):
        np.testing.assert_array_equal(result.alternatives[name], alone.alternatives[name])


@slow
def test_the_asynchronous_procedure_meets_its_budget(hosts):
    result = stored("--procedure", "async-efg++", *JOB, ranks=41, hosts=hosts)
    assert result.observations == result.budget == 1_177_400


@slow
def test_a_users_procedure(hosts):
    result = stored(*model("slow"), "--procedure", THOMPSON, *JOB, ranks=41, hosts=hosts)
    assert_same(result, unbroken(procedure=THOMPSON))


@slow
def test_a_program_in_a_workdir(hosts):
    words = "--config", ROOT / "examples/input_deck/run.toml"
    assert_same(stored(*words, *JOB, ranks=41, hosts=hosts), stored(*words, "--seed", 1))


@slow
def test_a_study(hosts):
    words = "study", "--problem", "flowline:s1=8,s2=6", "-c", 30, "--replications", 80
    result = stored(*words, *JOB, ranks=41, hosts=hosts)
    alone = study(problem="flowline:s1=8,s2=6", c=30, replications=80)
    for name in ("selected", "opportunity_cost"):
        np.testing.assert_array_equal(result.replications[name], alone.replications[name])


@slow
def test_info_names_the_hosts(hosts):
    assert run_json("info", ranks=4, hosts=hosts)["workers_by_host"] == dict.fromkeys(NAMES, 1)


@slow
@pytest.mark.parametrize(
    ("name", "text"), [("raises", "ValueError: no such stock"), ("crashes", "crashed with SIGSEGV")]
)
def test_a_remote_failure_is_explained_and_saved(hosts, name, text):
    job = run(*model(name), *JOB, ranks=3, hosts=hosts, status=1)
    assert job.err.count(text) == 1
    assert "of design 3, {'x': 3}" in job.err
    assert mpi_rs.load("run.h5").status == "failed"


@slow
@pytest.mark.parametrize(
    ("number", "to"), [("SIGTERM", [2]), ("SIGTERM", [0, 1, 2]), ("SIGKILL", [0, 1, 2])]
)
def test_a_signal_and_a_resume_on_other_hosts(hosts, number, to):
    words = *model("slow"), *JOB, "--resume", "--checkpoint-every", 0.1
    hosts.names = "node1", "node2"
    with started(*words, ranks=3, hosts=hosts, env={"NAP": "0.05"}) as job:
        under_way()
        pids = rank_pids(job)
        kill([pids[rank] for rank in to], getattr(signal, number))
        ended(job, 75 if number == "SIGTERM" else None)
    assert mpi_rs.load("run.h5").status == ("interrupted" if number == "SIGTERM" else "running")
    hosts.names = "node3", "node2"
    assert "resuming after" in run(*words, ranks=4, hosts=hosts, env={"NAP": "0"}).err
    assert_same(mpi_rs.load("run.h5"), unbroken())


@slow
@pytest.mark.parametrize("fault", ["stopped worker", "cut link"])
@pytest.mark.parametrize("phase", ["exploration", "greedy"])
@pytest.mark.parametrize("simulator", ["compiled", "slow"])
def test_a_loss_costs_only_time(hosts, fault, phase, simulator):
    words = ("--problem", LINE) if simulator == "compiled" else model("slow")
    words += "--greedy-share", 0.3, "--stuck-after", 3
    with logged(*words, *JOB, ranks=7, hosts=hosts, env={"NAP": "0.02"}) as job:
        wait_for_text(f"{phase}:")
        if fault == "cut link":
            hosts.set_link("node3", "down")
        else:
            kill([rank_pids(job)[5]], signal.SIGSTOP)
        wait_for_text("Selected design", "out")
        if fault == "stopped worker":
            assert job.wait(TIME_LIMIT) == 0
    result = mpi_rs.load("run.h5")
    assert codes(result) == ["worker-lost"]
    lost = "ranks 2, 5 on node3" if fault == "cut link" else "rank 5 on node3"
    assert lost in result.warnings[0]["message"]
    alone = select(problem=LINE, greedy_share=0.3) if simulator == "compiled" else None
    assert_same(result, alone or unbroken(greedy_share=0.3))


@slow
def test_a_host_whose_link_returns_is_welcomed_back(hosts):
    words = *model("slow"), *JOB, "--stuck-after", 2
    with logged(*words, ranks=3, hosts=hosts, env={"NAP": "0.05"}) as job:
        wait_for_text("exploration:")
        hosts.set_link("node3", "down")
        wait_for_text("lost rank 2 on node3")
        hosts.set_link("node3", "up")
        assert job.wait(TIME_LIMIT) == 0
    assert "rank 2 on node3 is back" in Path("log").read_text()
    assert_same(mpi_rs.load("run.h5"), unbroken())


# Connections that exist may go on, as the launcher's does, but no new one gets through.
FIREWALL = """table inet wall {
    chain in { type filter hook input priority 0; iif eth0 tcp flags & (syn | ack) == syn drop; }
    chain out { type filter hook output priority 0; oif eth0 tcp flags & (syn | ack) == syn drop; }
}"""


@slow
@pytest.mark.skipif(not shutil.which("nft"), reason="needs Debian's nftables")
@pytest.mark.parametrize("command", ["run", "info"])
def test_a_host_behind_a_firewall_is_named_at_the_start(hosts, command):
    Path("rules").write_text(FIREWALL)
    Path("script.py").write_text(
        "import runpy, socket, subprocess\n"
        "if socket.gethostname() == 'node3': subprocess.run(['nft', '-f', 'rules'], check=True)\n"
        "runpy.run_module('mpi_rs', run_name='__main__')"
    )
    with logged(command, python=["script.py"], ranks=6, hosts=hosts) as job:
        wait_for_text("Check that no firewall")
        wait_for_text("rank 2 on node3")
        assert job.wait(TIME_LIMIT) != 0
    assert not list(Path().glob("*.h5"))
