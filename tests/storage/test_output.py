import errno
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import select, started, table, wait_until

from mpi_rs import InputError
from mpi_rs.storage.output import Lock


def test_a_job_whose_simulator_holds_the_gil_keeps_its_file(monkeypatch):
    Path("model.py").write_text(
        "import ctypes\ndef f(design):\n    open('busy', 'w')\n    ctypes.PyDLL(None).sleep(1000)"
    )
    monkeypatch.setattr("mpi_rs.storage.output.SILENCE_SECONDS", 5)
    with started("--simulator", "model.py:f", "--designs", table(), "-o", "run.h5"):
        wait_until(Path("busy").exists)
        with pytest.raises(InputError, match="live job"):
            select(problem="sc-cv:k=4", output="run.h5", overwrite=True)


@pytest.mark.parametrize("failures", [2, 10**6])
def test_a_lock_that_cant_be_read_isnt_taken_for_lost(failures, monkeypatch):
    left, read = iter(range(failures)), Path.read_bytes

    def unsteadily(path):
        if path.suffix == ".lock" and next(left, None) is not None:
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path)

    monkeypatch.setattr("mpi_rs.storage.output.READ_PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "read_bytes", unsteadily)
    assert select(problem="sc-cv:k=4", output="run.h5").output == "run.h5"
    assert [path.name for path in Path().glob("*.h5")] == ["run.h5"]


def test_a_job_in_a_container_doesnt_take_a_live_jobs_lock():
    container = ["unshare", "--pid", "--fork", "--mount-proc"]
    if not shutil.which("unshare") or subprocess.run([*container, "true"]).returncode:
        pytest.skip("this user can't make a process namespace")
    (lock := Lock(Path("run.h5"))).acquire()
    words = sys.executable, "-m", "mpi_rs", "--problem", "sc-cv:k=4", "-o", "run.h5"
    ended = subprocess.run([*container, *words], capture_output=True, text=True)
    held = lock.held()
    lock.release()
    assert (ended.returncode, "live job" in ended.stderr, held) == (2, True, True)
