"""Lets a model change its working folder, while every path that the user gave keeps its meaning."""

import os
from contextlib import suppress


def _current() -> str | None:
    try:
        return os.getcwd()
    except OSError:  # it has been removed
        return None


class OwnFolder:
    """A context in which the working folder is wherever the model last left it."""

    def __init__(self, folder: str | None = None) -> None:
        self.folder = folder

    def __enter__(self) -> None:
        self._ours = _current()
        if self.folder:
            with suppress(OSError):
                os.chdir(self.folder)

    def __exit__(self, *error: object) -> None:
        if (now := _current()) != self._ours and self._ours:
            os.chdir(self._ours)
        self.folder = now if now != self._ours else None
