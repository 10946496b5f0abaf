"""--workdir: a fresh copy of a folder for each observation, with its templates filled in."""

import os
import re
import shutil
import stat
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...core.safe_writing import kept_folder, stamp
from ...core.textfiles import encoding_of, refuse_zero_bytes
from ...errors import InputError
from ...process.reaper import reaper, remove
from ..model import Blueprint
from ..outputs.reading import Misuse
from ..user_code.loading import digest_of_files
from .fields import Text

MOST_KEPT = 20
MOST_FILES = 20_000
WORTH_LINKING_BYTES = 10 << 20


class Workdir:
    """The --workdir folder, of which each observation gets a fresh copy."""

    def __init__(self, blueprint: Blueprint, names: list[str]) -> None:
        options, output = blueprint.options, blueprint.demands.output
        kept = str(kept_folder(output)) * blueprint.demands.keeps_failed  # for failed observations
        self.source, self._kept = Path(options.workdir or "").resolve(), kept
        if not self.source.is_dir():
            raise InputError(f"--workdir {options.workdir} is not a folder. Check its name.")
        self.result = (
            self._inside("--result-file", options.result_file) if options.result_file else None
        )
        self.stdin = self._inside("--stdin", options.stdin) if options.stdin else None
        #: A name under which the copy also finds itself.
        self.alias = ""
        self.templates: dict[Path, Text] = {}
        self._encodings: dict[Path, str] = {}
        for name in options.template or ():
            self._read_template(self._inside("--template", name), names)
        if self.result in self.templates:
            raise InputError(f"{self.result} is both a template and the result. Use two files.")
        self._linked = {path: stamp(path) for path in map(self._to_link, options.link or ())}
        # The job's own files are no part of the model.
        self._ours = tuple(filter(None, (output and os.path.realpath(output), kept)))
        self._links: dict[Path, str] = {}
        self._files = self._list()
        if self.stdin and not (self.source / self.stdin).is_file():
            raise InputError(f"--stdin {self.stdin} is no file in {self.source}. Check its name.")
        self._snapshot = Path()

    def _inside(self, flag: str, name: str) -> Path:
        """Return the path from the folder. The user may name it from there, or from here."""
        here = Path(
            os.path.realpath(os.path.dirname(os.path.abspath(name))),
            os.path.basename(os.path.abspath(name)),
        )
        from_here = here.is_relative_to(self.source) and not (self.source / name).exists()
        if from_here or os.path.isabs(name):
            name = os.path.relpath(here, self.source)
        path = Path(os.path.normpath(name))
        if not path.parts or path.parts[0] == "..":
            raise InputError(f"{flag} {name} is outside --workdir. Name a file in that folder.")
        return path

    def _read_template(self, name: Path, names: list[str]) -> None:
        try:
            data = (self.source / name).read_bytes()
        except OSError as error:
            raise InputError(
                f"--template {name} can't be read in {self.source}: {error.strerror}."
            ) from None
        # A template in some code page keeps its bytes, whichever code page that is.
        encoding = encoding_of(data) or "utf-8"
        text = data.decode(encoding, "surrogateescape")
        template = Text.of_template(text, names)
        if all(isinstance(piece, str) for piece in template.pieces):
            refuse_zero_bytes(text, f"--template {name}")  # they would hide its fields
        self._encodings[name] = encoding
        self.templates[name] = template

    def _to_link(self, name: str) -> Path:
        """Resolve a --link.

        A file outside the folder may be named too, and is then used in place.
        """
        outside = not (self.source / name).exists() and os.path.isfile(name)
        if outside and not Path(name).resolve().is_relative_to(self.source):
            return Path(os.path.abspath(name))
        path = self.source / self._inside("--link", name)
        if not path.exists():
            raise InputError(f"--link {name} is not in {self.source}. Check its name.")
        for own in filter(None, (*self.templates, self.result)):
            if (self.source / own).resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"--link {name} covers {own}, which each observation needs for itself. Link "
                    "only what the program reads unchanged."
                )
        return path

    def is_linked(self, name: str) -> bool:
        return any(Path(os.path.abspath(name)).is_relative_to(path) for path in self._linked)

    def _list(self) -> list[Path]:
        """Return what is copied, folders before what they hold, and note what is linked."""
        found: list[Path] = []
        for folder, folders, files in os.walk(self.source, followlinks=True):
            copied = [
                name for name in (*sorted(folders), *sorted(files)) if self._is_copied(folder, name)
            ]
            folders[:] = [name for name in copied if name in folders]
            found += [Path(folder, name).relative_to(self.source) for name in copied]
            if len(found) > MOST_FILES:
                raise InputError(
                    f"--workdir {self.source} holds over {MOST_FILES:,} files, which every "
                    "observation would copy. Give large subfolders to --link, or put just what "
                    "the program needs in a folder of its own."
                )
        return found

    def _is_copied(self, folder: str, name: str) -> bool:
        path = Path(folder, name)
        inside = path.relative_to(self.source)
        # A result that is already there is stale.
        ours = str(path).startswith(self._ours) or re.match(r"mpi_rs-\w+", name)
        if inside == self.result or ours:
            return False
        if path in self._linked:
            self._links[inside] = str(path)
        elif target := self._link_target(path, inside):
            self._links[inside] = os.path.relpath(target, path.parent)
        # A link that leads out of the folder is followed, so that nothing writes through it.
        return inside not in self._links and (path.is_dir() or path.is_file())

    def _link_target(self, path: Path, inside: Path) -> Path | None:
        """Return the file of the folder that this is another name for, if any."""
        real = Path(os.path.realpath(path))
        if path.is_symlink() and real.is_relative_to(self.source):
            return real
        for name in () if inside in self.templates or not path.is_file() else self.templates:
            template = self.source / name
            is_its_file = path == real == template.resolve()  # the template is the link
            if path.samefile(template) and not is_its_file:
                return template
        return None

    def has(self, name: str) -> bool:
        path = Path(os.path.normpath(name))
        linked = not self._links.keys().isdisjoint((path, *path.parents))
        return linked or path in {*self._files, self.result}

    def templates_digest(self) -> dict[str, str]:
        return {
            str(name): digest_of_files([str(self.source / name)])[:16] for name in self.templates
        }

    def files(self) -> list[str]:
        return [str(self.source / name) for name in self._files]

    def unfilled_files(self, names: list[str]) -> Iterator[str]:
        """Describe the small files that hold a field, but aren't templates."""
        for name in self._files[:200]:
            path = self.source / name
            if name not in self.templates and path.is_file() and path.stat().st_size < 1 << 20:
                text = Text.of_template(path.read_text("latin-1"), names)
                if text.fields and not any(
                    path.samefile(self.source / one) for one in self.templates
                ):
                    yield f"{name} has {min(text.fields)}, but isn't named by --template"

    def worth_linking(self) -> dict[str, int]:
        """Return the bytes of each large file or subfolder that every observation copies."""
        written = filter(None, (*self.templates, self.result))
        own = {part for one in written for part in (one, *one.parents)}
        sizes: Counter[str] = Counter()
        for name in self._files:
            outermost = next(
                (one for one in (*name.parents[::-1], name) if one.parts and one not in own), None
            )
            if outermost and (self.source / name).is_file():
                sizes[str(outermost)] += (self.source / name).stat().st_size
        return {name: size for name, size in sizes.most_common() if size > WORTH_LINKING_BYTES}

    def _copy(self, source: Path) -> Path:
        target = Path(tempfile.mkdtemp(dir=reaper.folder))
        for name in self._files:
            with suppress(FileNotFoundError):  # a log, say, that has gone since
                mode = (source / name).stat().st_mode
                if stat.S_ISDIR(mode):
                    (target / name).mkdir()
                else:
                    shutil.copyfile(source / name, target / name)
                    (target / name).chmod(stat.S_IMODE(mode) | stat.S_IWUSR)
        return target

    def fresh(self, values: Mapping[str, Any]) -> Path:
        # The node's own copy spares a shared file system, and edits during the run don't reach it.
        if not self._snapshot.is_relative_to(reaper.folder):
            self._snapshot = self._copy(self.source)
        folder = self._copy(self._snapshot)
        for name, target in (self._links | ({Path(self.alias): "."} if self.alias else {})).items():
            (folder / name).symlink_to(target)
        for name, text in self.templates.items():
            filled = text.fill(values).encode(self._encodings[name], "surrogateescape")
            (folder / name).write_bytes(filled)
        return folder

    def check_links(self) -> None:
        for path, before in self._linked.items():
            if stamp(path) != before:
                raise Misuse(
                    f"ran while {path} changed. All workers share what --link names, so nothing "
                    "may write to it. Restore it, and remove that --link."
                )

    def keep(self, folder: Path, name: str, printed: Mapping[str, str]) -> str:
        """Move a failed observation's folder, with what it printed, to outlast the job; say so."""
        with suppress(OSError):
            if not self._kept:
                return ""
            Path(self._kept).mkdir(exist_ok=True)
            target = Path(self._kept, name)
            if len(os.listdir(self._kept)) < MOST_KEPT or target.exists():
                remove(target)
                shutil.move(folder, target)
                for file, text in printed.items():
                    with (
                        suppress(FileExistsError),
                        open(target / file, "x", errors="replace") as kept,
                    ):
                        kept.write(text)
                return f"\nIts folder is kept as {target}"
        return ""
