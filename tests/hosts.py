"""Three test hosts on this machine, for jobs that cross a network.

Each host has its own network, name, /dev/shm and temporary folder. All share the other files, as
a cluster's nodes do. A bridge with no route out joins them. It needs root and Debian's iproute2.

Everything lives in one process namespace, whose first process ends when this one does. The kernel
then ends every other process in it and removes its devices, so even SIGKILL leaves nothing behind.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

NAMES = ("node1", "node2", "node3")
_UNSHARE = "unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"
_MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


@cache
def obstacle():
    """Why test hosts can't be made here, or None if they can."""
    for program in ("unshare", "nsenter", "ip"):
        if not shutil.which(program):
            return f"test hosts need the program {program}"
    trial = subprocess.run(
        [*_UNSHARE, "sh", "-ec", "ip link add type bridge; ip link add type veth"],
        capture_output=True,
        text=True,
    )
    return f"network namespaces can't be made: {trial.stderr.strip()}" if trial.returncode else None


@cache
def library():
    """Which MPI the mpiexec beside this Python belongs to."""
    version = subprocess.run([_MPIEXEC, "--version"], capture_output=True, text=True).stdout
    return next((name for name in ("Open MPI", "Intel") if name in version), "MPICH")


class Hosts:
    def __init__(self, folder, keeper):
        self.folder, self.names = folder, NAMES
        self.pid = int(Path(f"/proc/{keeper.pid}/task/{keeper.pid}/children").read_text())
        self._at_the_switch = ["nsenter", "--target", str(self.pid), "--pid", "--mount", "--net"]

    def command_on(self, host, *words):
        """The command that runs these words on a host, in the present working folder."""
        script = f"cd {shlex.quote(os.getcwd())} && exec {shlex.join(map(str, words))}"
        return [*self._at_the_switch, f"{self.folder}/remote-shell", host, script]

    def run_on(self, host, *words):
        done = subprocess.run(self.command_on(host, *words), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def launched(self, ranks, words):
        """The command that runs a job. Ranks go to the hosts of `names` in turn, 0 to the first."""
        shell, names = f"{self.folder}/remote-shell", ",".join(self.names)
        if library() == "Open MPI":
            options = "--prtemca", "plm_ssh_agent", shell, "--host", names
            options += "--map-by", "node:oversubscribe", "--bind-to", "none"
        elif library() == "Intel":
            options = "-bootstrap", "rsh", "-bootstrap-exec", shell, "-hosts", names, "-ppn", 1
        else:
            options = "-launcher", "rsh", "-launcher-exec", shell, "-hosts", names
        return self.command_on(names.partition(",")[0], _MPIEXEC, *options, "-n", ranks, *words)

    def set_link(self, host, state):
        """Set the host's link "up" or "down" at the switch, as if a cable were pulled."""
        link = f"link{NAMES.index(host) + 1}"
        subprocess.run([*self._at_the_switch, "ip", "link", "set", link, state], check=True)


@contextmanager
def three_hosts(delay_milliseconds=0):
    """A delay applies to each link in both directions. It needs vde-switch and vde-wirefilter."""
    script, pipe = Path(__file__).with_suffix(".sh"), subprocess.PIPE
    # The path is short because launchers put sockets there.
    with tempfile.TemporaryDirectory(prefix="hosts-", dir="/tmp") as folder:
        command = [*_UNSHARE, "sh", script, folder, str(delay_milliseconds)]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as keeper:
            assert keeper.stdout.readline() == "ready\n", "the test hosts could not be made"
            yield Hosts(Path(folder), keeper)
