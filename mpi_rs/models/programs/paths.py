"""Gives the paths in a command their meaning in the fresh copy of --workdir.

A path into the folder means the copy. A program or script outside it is named by its whole path.
Any other file outside it may be written to, so each worker gives the program a copy of its own.
"""

import os
import re
import shutil
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...core.safe_writing import stamp
from ...errors import InputError
from ...process.reaper import reaper
from .fields import Text
from .workdir import Workdir

# A path inside a longer word, as in --deck=case/deck.in, -Icase/lib or sh -c 'cat case/deck.in'.
_PATH = re.compile(
    r"""(?<![^\s=,:;'"<>|&@(])(-[A-Za-z])?([^\s=,:;'"<>|&@()]*/[^\s=,:;'"<>|&()]*)"""
)
_SCRIPTS = {".py", ".sh", ".bash", ".r", ".pl", ".awk", ".jl", ".m", ".js", ".jar", ".rb", ".lua"}
# A copy of an outside file finds the neighbours of the original, and of this many folders above.
LEVELS_MIRRORED, MOST_NEIGHBOURS = 3, 2000


class CommandPaths:
    """The command's `words`, with their paths rewritten for a fresh working folder."""

    def __init__(self, words: list[Text], workdir: Workdir | None) -> None:
        self._workdir = workdir
        #: What each rewritten word has become, to tell the user.
        self.changes: list[str] = []
        self._outside: dict[int, Path] = {}  # by the word's place
        self._copies: dict[Path, tuple[int, ...] | None] = {}
        self.words = [self._located(place, word) for place, word in enumerate(words)]

    def _located(self, place: int, word: Text) -> Text:
        workdir, plain = self._workdir, "" if word.fields else str(word)
        if workdir and plain and workdir.has(plain) and (os.sep in plain or place):
            return word
        if place == 0 and plain and not shutil.which(plain):
            raise InputError(
                f"the program {plain!r} isn't found or isn't executable. Give its path, as in "
                "./model, or its interpreter, as in 'python model.py'."
            )
        if not workdir or (place == 0 and plain and os.sep not in plain):
            return word
        if plain and os.sep not in plain and os.path.realpath(plain) == str(workdir.source):
            workdir.alias = plain  # it may be a job's name and no path, so the word stays
            return word
        if plain and (os.path.lexists(plain) or (os.sep in plain and " " not in plain)):
            if inside := self._in_copy(plain):
                return self._changed(word, Text([inside]))
            if os.path.isfile(plain) and not os.path.isabs(plain):
                if place and not _is_script(plain) and not workdir.is_linked(plain):
                    self._outside[place] = Path(os.path.abspath(plain))
                    self.changes.append(f"{plain} is a copy, whose changes are discarded")
                    return Text([os.path.abspath(plain)])
                return self._changed(word, Text([os.path.abspath(plain)]))
        pieces = [
            _PATH.sub(self._rewrite, piece) if isinstance(piece, str) else piece
            for piece in word.pieces
        ]
        return self._changed(word, Text(pieces))

    def _in_copy(self, path: str) -> str | None:
        """Return the path from the copy, if this one leads from here into the folder."""
        assert self._workdir
        folder, name = os.path.split(path)
        places = os.path.join(os.path.realpath(folder or "."), name), os.path.realpath(path)
        for place in map(os.path.normpath, places):
            if Path(place).is_relative_to(self._workdir.source):
                inside = os.path.relpath(place, self._workdir.source)
                if not os.path.isabs(path) and inside == os.path.normpath(path):
                    return path  # the folder is the working folder itself
                left_out = not self._workdir.has(inside) and not self._workdir.is_linked(place)
                if left_out and os.path.isfile(place):
                    return None
                return "./" * (inside != ".") + inside + os.sep * path.endswith(os.sep)
        return None

    def _rewrite(self, found: re.Match[str]) -> str:
        assert self._workdir
        path = found[2]
        if self._workdir.has(path.partition(os.sep)[0] or os.sep):
            return found[0]
        return (found[1] or "") + (self._in_copy(path) or path)

    def _changed(self, old: Text, new: Text) -> Text:
        if str(new) != str(old):
            self.changes.append(f"{old} is {new}")
        return new

    def with_private_copies(self, words: list[str]) -> list[str]:
        """Return the filled-in words, with each outside file replaced by this worker's copy."""
        return [
            str(self._copy_of(self._outside[place])) if place in self._outside else word
            for place, word in enumerate(words)
        ]

    def _copy_of(self, file: Path) -> Path:
        root = reaper.folder / "outside"
        copy = root / file.relative_to(file.anchor)
        if not root.exists():
            self._mirror(root)
        if self._copies.get(file) != (now := stamp(copy)) or now is None:
            copy.unlink(missing_ok=True)
            shutil.copyfile(file, copy)
            self._copies[file] = stamp(copy)
        return copy

    def _mirror(self, root: Path) -> None:
        """Copy a file, with links to its neighbours beside it, since it may include them."""
        files = self._outside.values()
        for file in files:
            (root / file.parent.relative_to(file.anchor)).mkdir(parents=True, exist_ok=True)
        for folder in {folder for file in files for folder in file.parents[:LEVELS_MIRRORED]}:
            with suppress(OSError), os.scandir(folder) as entries:
                for entry in islice(entries, MOST_NEIGHBOURS):
                    with suppress(FileExistsError):
                        (root / entry.path.lstrip(os.sep)).symlink_to(entry.path)


def _is_script(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        if file.read(4).startswith((b"#!", b"\x7fELF")):
            return True
    return Path(path).suffix.lower() in _SCRIPTS
