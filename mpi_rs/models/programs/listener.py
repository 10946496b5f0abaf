"""Listens to a running program, in bounded memory."""

import codecs
import os
import select
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from ...process.reaper import how_it_ended
from ..outputs.reading import Failure

MOST_BYTES = 1 << 20
SHOWN_BYTES = 2000


class Listener:
    """Keeps the end of a child's two outputs, and passes all its standard output to `read`."""

    def __init__(
        self, child: subprocess.Popen[bytes], read: Callable[[str], None] | None = None
    ) -> None:
        assert child.stdout and child.stderr
        self.out, self.errors, self._child, self._read = bytearray(), bytearray(), child, read
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tails = {child.stdout.fileno(): self.out, child.stderr.fileno(): self.errors}
        self._poll = select.poll()
        for descriptor in self._tails:
            self._poll.register(descriptor, select.POLLIN)

    def hear(self, seconds: float) -> bool:
        """Wait this long for output, and say whether any came."""
        events = self._poll.poll(1000 * seconds)
        for descriptor, _ in events:
            if data := os.read(descriptor, 1 << 16):
                tail = self._tails[descriptor]
                tail += data
                del tail[:-MOST_BYTES]
                if self._read and tail is self.out:
                    self._read(self._decoder.decode(data))
            else:
                self._poll.unregister(descriptor)
                del self._tails[descriptor]
        return bool(events)

    def until(self, done: Callable[[], Any], seconds: float) -> None:
        """Read until the condition holds or the child ends, even if its pipes stay open."""
        started = time.monotonic()
        while not done():
            if self._child.poll() is not None:
                for _ in range(64):
                    if not self.hear(0):
                        break
                return
            if (waited := time.monotonic() - started) > seconds:
                raise Failure(
                    f"ran past the limit of {seconds:g} s. Raise --simulation-timeout if it needs "
                    "longer."
                )
            if self._tails:
                self.hear(0.05)
            else:  # it is about to end, or has closed its outputs
                time.sleep(min(waited / 50 + 1e-4, 0.01))

    def printed(self) -> dict[str, str]:
        """Return the end of each output that isn't empty, by the name of a file for it."""
        tails = {"stdout.txt": self.out, "stderr.txt": self.errors}
        return {name: tail.decode(errors="replace") for name, tail in tails.items() if tail}

    def failure(self, hint: str = "") -> Failure:
        """Return the failure of a child that has ended, with its status and its last output."""
        tails = (
            tail[-SHOWN_BYTES:].decode(errors="replace").strip() for tail in (self.out, self.errors)
        )
        status = self._child.wait()
        lines = "\n".join([f"{how_it_ended(status)}.", *filter(None, tails)])
        first, *rest = lines.splitlines()
        return Failure(lines + hint, brief=f"{first} {rest[-1]}" if rest and status >= 0 else first)

    def pass_on_errors(self) -> None:
        if self.errors:
            sys.stderr.write(self.errors.decode(errors="replace"))
            self.errors.clear()
