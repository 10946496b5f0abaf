import signal
import subprocess
import threading

from mpi_rs.process.reaper import end


def test_a_child_is_ended_although_an_interruption_left_popens_lock_held():
    child = subprocess.Popen(["sleep", "60"])
    child._waitpid_lock.acquire()
    ending = threading.Thread(target=end, args=[child], daemon=True)
    ending.start()
    ending.join(5)
    assert not ending.is_alive()
    assert child.returncode == -signal.SIGKILL
