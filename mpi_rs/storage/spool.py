"""Observations on their way to the output file, on disk and not in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.arrays import Columns, Integers
from ..core.work import MOST_OUTPUTS, Observations, outputs_over_the_cap

BLOCK_ROWS = 1 << 19
_OWN_COLUMNS = ("design", "number", "value")


class Spool:
    """A file with no name for each column, so that nothing is left behind by a kill."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.size = folder, 0
        self._files: dict[str, IO[bytes]] = {}
        self.kinds: dict[str, Any] = {}
        #: Why it has stopped taking observations, if it has. The run goes on to its answer.
        self.failure = ""
        self.add(1, np.empty(0, np.int64), np.empty(0, np.int64), Observations(np.empty(0)))

    def add(self, sign: int, designs: Integers, numbers: Integers, kept: Observations) -> None:
        """Append observations. `sign` turns their values back into the model's own."""
        columns = {"design": designs, "number": numbers, "value": sign * kept.values}
        for name, column in kept.outputs.items():
            # A buffer also has columns for outputs that only unused observations had.
            if name and (_column_name(name) in self._files or not np.isnan(column).all()):
                columns[_column_name(name)] = column
        if not columns.keys() <= self._files.keys():
            needed = [*_OWN_COLUMNS, *map(_column_name, kept.needed)]
            for name in outputs_over_the_cap(self._files.keys() | columns, needed, MOST_OUTPUTS):
                columns.pop(name, None)
                self._remove(name)
        self.extend(columns)

    def _remove(self, name: str) -> None:
        if name in self._files:
            del self.kinds[name]
            with suppress(OSError):
                self._files.pop(name).close()

    def extend(self, columns: Columns) -> None:
        import tempfile  # which few runs need

        if self.failure:
            return
        size = len(columns["design"])
        try:
            for name, column in columns.items():
                if name not in self._files:
                    self._files[name] = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                    self.kinds[name] = column.dtype
                    for start in range(0, self.size, BLOCK_ROWS):
                        self._files[name].write(_missing(min(BLOCK_ROWS, self.size - start)))
            for name, file in self._files.items():
                file.write(columns[name].tobytes() if name in columns else _missing(size))
        except OSError as error:
            self.failure = (
                f"the kept observations can't be written in {self._folder}: {error.strerror}. The "
                "file stays at its last checkpoint: make room, and complete it with --resume."
            )
            self.close()  # which frees their room
        self.size += size

    def blocks(self, name: str) -> Iterator[tuple[int, Any]]:
        file = self._files[name]
        file.seek(0)
        try:
            for start in range(0, self.size, BLOCK_ROWS):
                data = file.read(8 * min(BLOCK_ROWS, self.size - start))
                yield start, np.frombuffer(data, self.kinds[name])
        finally:
            file.seek(8 * self.size)

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):
                file.close()


def _column_name(output: str) -> str:
    return f"output_{output}" if output in _OWN_COLUMNS else output


def _missing(size: int) -> bytes:
    return np.full(size, np.nan).tobytes()
