"""Keeps two live jobs off one output file, without the file locks that NFS and Lustre lack.

The owner rewrites a counter in a sibling file every second. A lock whose process is gone, or whose
counter has stopped, belonged to a killed job and is taken over. A lock library can't do this for
us: the renewal must go on while a simulator holds Python's global lock, must not compare the clocks
of two hosts, and must be understood by jobs of earlier releases.
"""

import json
import os
import secrets
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._native import heartbeat
from ..errors import InputError

BEAT_MILLISECONDS = 1000
SILENCE_SECONDS = 15.0
# A shared file system fails a read now and then, as with EIO or ESTALE.
READ_PAUSES = (0.05, 0.2, 0.5, 1.0, 2.0)


class Lock:
    def __init__(self, guarded: Path) -> None:
        self._guarded, self._path = guarded, guarded.with_name(guarded.name + ".lock")
        self._token = secrets.token_hex(8)

    def acquire(self, wait: bool = True) -> bool:
        """Take the lock, and say whether that worked.

        Without `wait`, give up if there is any lock.
        """
        while True:
            try:
                descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
                break
            except FileExistsError:
                if not wait:
                    return False
                self._clear_if_dead()
        owner = {"host": os.uname().nodename, "pid": os.getpid(), "token": self._token}
        owner["process_ids"] = _process_ids()
        try:
            size = os.write(descriptor, json.dumps({**owner, "beat": 0}).encode())
        except OSError:
            os.close(descriptor)
            self._path.unlink()
            raise
        stop, self._stopper = os.pipe()
        self._descriptors = descriptor, stop, self._stopper
        arguments = descriptor, size - len("0}"), stop, BEAT_MILLISECONDS
        self._heart = threading.Thread(target=heartbeat.beat, args=arguments, daemon=True)
        self._heart.start()
        return True

    def held(self) -> bool:
        """Say whether the lock is still ours, which it may not be after a long suspension.

        Raises `OSError` if it can't be read.
        """
        return self._owner().get("token") == self._token

    def release(self) -> None:
        os.write(self._stopper, b"\0")
        self._heart.join()
        for descriptor in self._descriptors:
            os.close(descriptor)
        with suppress(OSError):
            if self.held():
                self._path.unlink()

    def _owner(self) -> dict[str, Any]:
        """Return what the lock says, or nothing if there is none or it has yet to be written."""
        for pause in (*READ_PAUSES, None):
            try:
                owner = json.loads(self._path.read_bytes())
                return owner if isinstance(owner, dict) else {}
            except (FileNotFoundError, ValueError):
                break
            except OSError:
                if pause is None:
                    raise
                time.sleep(pause)
        return {}

    def _clear_if_dead(self) -> None:
        seen, give_up = self._owner(), time.monotonic() + SILENCE_SECONDS
        while os.path.lexists(self._path) and not _known_dead(seen) and time.monotonic() < give_up:
            time.sleep(0.1)
            if (now := self._owner()) and now != seen:
                raise InputError(
                    f"{self._guarded} is being written by a live job (process {now.get('pid')} on "
                    f"{now.get('host')}). Wait for it, stop it, or name another --output."
                )
        if (_known_dead(seen) or time.monotonic() >= give_up) and self._owner() == seen:
            self._path.unlink(missing_ok=True)


def _process_ids() -> str | None:
    """Name the set of process ids that this process sees. A container has one of its own."""
    if sys.platform != "linux":
        return "the host's"
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _known_dead(owner: dict[str, Any]) -> bool:
    """Say whether the owner's process is gone. Only one of this host and container can be seen."""
    here = os.uname().nodename, _process_ids() or "unknown"
    if (owner.get("host"), owner.get("process_ids")) != here or type(owner.get("pid")) is not int:
        return False
    try:
        os.kill(owner["pid"], 0)
        state = Path(f"/proc/{owner['pid']}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return state == "Z"
