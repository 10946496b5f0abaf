"""A program that is run once for each observation."""

import codecs
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._native import generators
from ...core.arrays import Columns, Requests, expand, rows_of
from ...core.streams import Key
from ...core.textfiles import encoding_of
from ...core.work import Observations
from ...errors import InputError, SimulatorError
from ...process.interrupts import Abandoned, guard
from ...process.launcher import environment_for_children
from ...process.reaper import end, reaper, remove
from ..model import Blueprint, Model
from ..outputs.reading import Failure, timed_out
from ..seeding.parts import Part
from ..user_code.loading import digest_of_files
from .amounts import BARE
from .answers import AnswerReader, candidates, shown
from .command_line import words_of
from .fields import Field, near_misses
from .listener import Listener
from .paths import CommandPaths
from .scanner import Scanner
from .workdir import Workdir

DEFAULT_TIMEOUT = 3600.0
LARGEST_SEED = 2**31 - 2  # which every common generator takes
MOST_HINTS = 5


class CommandModel(Model):
    kernel = "command"
    is_program = True

    def __init__(self, function: Any, blueprint: Blueprint) -> None:
        super().__init__(function, blueprint)
        self._options = options = blueprint.options
        self._columns, self._arguments = blueprint.columns, options.arguments or {}
        self._timeout = options.simulation_timeout or DEFAULT_TIMEOUT
        self._largest_seed = options.largest_seed or LARGEST_SEED
        self._reader = AnswerReader(blueprint)
        self._printed: Callable[[], dict[str, str]] = dict  # by the observation under way
        for name in {*self._columns, "seed"}.intersection(self._arguments):
            raise InputError(f"--argument {name} has the name of a column or the seed. Rename it.")
        if (options.template or options.result_file or options.link) and not options.workdir:
            raise InputError(
                "--template, --result-file and --link name files in a --workdir. Add it."
            )
        if options.stdin and not options.workdir and not os.path.isfile(options.stdin):
            raise InputError(f"--stdin {options.stdin} is no file. Check its name.")
        names = [*self._columns, *self._arguments, "seed"]
        self._workdir = Workdir(blueprint, names) if options.workdir else None
        self._templates = self._workdir.templates if self._workdir else {}
        self._paths = CommandPaths(words_of(options.command or "", names), self._workdir)
        texts = *self._paths.words, *self._templates.values()
        self._fields: set[Field] = {field for text in texts for field in text.fields}
        self._used = {field.name for field in self._fields}
        self._near_misses = [
            f"in {file}, {miss}"
            for file, text in self._templates.items()
            for miss in dict.fromkeys(near_misses(text, names, {*names} - self._used))
        ][:MOST_HINTS]
        self._check_fields(blueprint.defined_from)
        self.notes = tuple(f"I{miss[1:]}{'.' * (miss[-1] != '?')}" for miss in self._near_misses)
        self.advice = tuple(self._advice())

    def _check_fields(self, defined_from: tuple[str, ...]) -> None:
        if "seed" in self._columns and "seed" in self._used:
            raise InputError(
                "{seed} in --command is the observation's seed. Rename the column 'seed'."
            )
        misses = "; ".join(self._near_misses)
        for name in self._arguments.keys() - self._used - {*defined_from}:
            raise InputError(
                f"--argument {name} isn't used. Write {{{name}}} in the command or a template."
                + f" Note that {misses}" * bool(misses)
            )
        if misses and self._used.isdisjoint(self._columns):
            raise InputError(f"no column reaches the program: {misses}")

    def _advice(self) -> Iterator[str]:
        if self._lacks_seed():
            yield (
                "--command has no {seed}, so the program must vary its own seed, and runs won't "
                "repeat"
            )
        if self._paths.changes:
            yield f"in the copy of --workdir, {'; '.join(self._paths.changes)}"
        yield from self._near_misses

    def _lacks_seed(self) -> bool:
        return "seed" not in self._used and not self._options.persistent

    def check_designs(self, designs: Columns) -> None:
        for field in sorted(one for one in self._fields if one.format):
            values = [self._arguments.get(field.name, self._largest_seed)]
            if field.name in designs:
                values = designs[field.name].tolist()
            for value in {repr(one): one for one in values}.values():
                try:
                    field.text(value)
                except ValueError as error:
                    remedy = "--largest-seed" if field.name == "seed" else "the value"
                    raise InputError(f"{error}. Change the format, or {remedy}.") from None

    def output_names(self) -> list[str]:
        names = [name for name in super().output_names() if name not in self._reader.text_labels]
        return names or self._reader.names

    def unused_columns(self) -> list[str] | None:
        return [name for name in self._columns if name not in self._used]

    def causes(self) -> str:
        if self._lacks_seed():
            return "--command has no {seed}"
        shared = "workers overwrite each other's files, so each needs its own folder (--workdir); "
        return (
            shared * (not self._workdir)
            + "the program doesn't use its seed for all its randomness; "
            + "or it keeps state between runs"
        )

    def causes_of_no_effect(self) -> str:
        unfilled = self._workdir.unfilled_files(self._columns) if self._workdir else ()
        found = [*self._near_misses, *unfilled][:MOST_HINTS]
        if self.unused_columns() == self._columns:
            found.append(
                f"no column, such as {{{self._columns[0]}}}, is in the command or a template"
            )
        return "; ".join(found).rstrip("?") or (
            "the program ignores its arguments or reads another copy of its input; or the number "
            "that is read isn't its answer"
        )

    def identity(self) -> dict[str, Any]:
        options = self._options
        return {
            "template": self._workdir and self._workdir.templates_digest(),
            "read": options.read,
            "stdin": options.stdin and os.path.basename(options.stdin),
            "success_status": options.success_status,
            "largest_seed": options.largest_seed,
        }

    def code_digest(self) -> str:
        program, *words = map(str, self._paths.words)
        files = [shutil.which(program) or "", *words]
        files += self._workdir.files() if self._workdir else []
        return digest_of_files(list(filter(os.path.isfile, files)))

    def observe(self, key: Key, designs: Columns, requests: Requests) -> Observations:
        indexes, numbers = expand(requests)
        states = generators.seed_states(key, indexes, numbers, Part.SEED)
        seeds = states[:, 0] % self._largest_seed + 1
        table, rows = list(rows_of(designs)), np.repeat(np.arange(len(requests)), requests[:, 2])
        values: list[float] = []
        for row, seed, index, number in zip(
            *(one.tolist() for one in (rows, seeds, indexes, numbers)), strict=True
        ):
            try:
                values.append(self._ask(table[row], seed, index, number, len(values)))
            except Abandoned:
                raise timed_out(self.outputs.gather(values)) from None
            except Failure as failure:
                Failure.of(failure, index, number, self.outputs.gather(values))
                guard.check()  # a signal to the whole job isn't the program's fault
                raise
        return self.outputs.gather(values)

    def _prepare(self, values: dict[str, Any]) -> tuple[list[str], Path | None]:
        """Return the command's words, and the fresh folder to run them in, if any."""
        try:
            words = [word.fill(values) for word in self._paths.words]
            if not self._workdir:
                return words, None
            return self._paths.with_private_copies(words), self._workdir.fresh(values)
        except (OSError, UnicodeError) as error:
            raise SimulatorError(
                f"--workdir can't be copied: {error}. Set TMPDIR to a folder with room, or give "
                "large files to --link."
            ) from None

    def _start(self, words: list[str], folder: Path | None, stdin: Any) -> subprocess.Popen[bytes]:
        pipe, environment = subprocess.PIPE, environment_for_children()
        if folder or os.path.realpath(environment.get("PWD", ".")) != os.getcwd():
            environment["PWD"] = str(folder or os.getcwd())
        try:
            streams = {"stdin": stdin, "stdout": pipe, "stderr": pipe}
            return reaper.start(words, stdin == pipe, cwd=folder, env=environment, **streams)
        except (OSError, ValueError) as error:
            raise Failure(f"could not be started: {getattr(error, 'strerror', error)}.") from None

    def _ask(self, design: dict[str, Any], seed: int, index: int, number: int, place: int) -> float:
        values = {**design, **self._arguments, "seed": seed}
        (words, folder), self._printed = self._prepare(values), dict
        try:
            # Reading is watched too, so that no output can outlast a signal or the time limit.
            guard.watchdog.enter(index, number)
            try:
                scanner, verb = self._run(words, folder)
                answer = self._reader.answer(scanner, verb)
            finally:
                guard.watchdog.leave()
            if self.explaining:
                self._explain(words, values, scanner)
            return self.outputs.read(answer, place)
        except (Failure, Abandoned) as error:
            if isinstance(error, Failure) or guard.watchdog.expired:
                name, kept = f"design-{index}-observation-{number}-seed-{seed}", ""
                if self._workdir and folder and not self.auditing:
                    kept = self._workdir.keep(folder, name, self._printed())
                error.args = (f"{error}\nThe program was run as: {shlex.join(words)}{kept}",)
            raise
        finally:
            if folder:
                remove(folder)

    def _run(self, words: list[str], folder: Path | None) -> tuple[Scanner, str]:
        """Return the scanner that has had the answer's text, and how the program gave that."""
        workdir, scanner = self._workdir, self._reader.scanner(self.explaining)
        stdin = (
            folder / workdir.stdin if folder and workdir and workdir.stdin else self._options.stdin
        )
        with ExitStack() as stack:
            source = stack.enter_context(open(stdin, "rb")) if stdin else subprocess.DEVNULL
            child = self._start(words, folder, source)
            stack.callback(end, child)
            listener = Listener(child, None if workdir and workdir.result else scanner.feed)
            self._printed = listener.printed
            listener.until(bool, self._timeout)
        if workdir:
            workdir.check_links()
        if child.returncode not in (self._options.success_status or (0,)):
            raise listener.failure(self._hint(child.returncode, listener, scanner))
        listener.pass_on_errors()
        if not (workdir and workdir.result and folder):
            return scanner, "printed"
        if not (folder / workdir.result).is_file():
            last = "\n" + listener.out[-1000:].decode(errors="replace").strip()
            raise Failure(f"did not write its --result-file {workdir.result}.{last}".rstrip())
        for text in _text_in(folder / workdir.result):
            scanner.feed(text)
        return scanner, "wrote"

    def _hint(self, status: int, listener: Listener, scanner: Scanner) -> str:
        """Name the option that would help after a bad exit status, if one might."""
        if b"seed" in (listener.out[-300:] + listener.errors[-300:]).lower():
            return "\nThe program may need a smaller seed: see --largest-seed."
        scanner.finish()
        if status > 0 and (
            scanner.alone or scanner.of_r or scanner.named or not listener.printed()
        ):
            statuses = ",".join(map(str, (*(self._options.success_status or (0,)), status)))
            return (
                f"\nThe program may mean that as a success. If so, add --success-status {statuses}."
            )
        return ""

    def _explain(self, words: list[str], values: dict[str, Any], scanner: Scanner) -> None:
        read = {name: shown(line) for name, line in self._reader.lines.items()}
        self.explanation = {
            "command": shlex.join(words),
            "templates": {
                str(file): text.filled_lines(values) for file, text in self._templates.items()
            },
            "read": read,
            "other_answers": [one for one in candidates(scanner) if self._is_another(*one, read)],
            "worth_linking": self._workdir.worth_linking() if self._workdir else {},
        }

    @staticmethod
    def _is_another(line: str, option: str, read: dict[str, str]) -> bool:
        """Say whether a candidate is worth showing beside the lines that were read."""
        flag, value = shlex.split(option)
        name = value.partition("=")[0].lower()
        if name == "value" and flag == "--read":  # a number in a sentence, or alone on its line
            return bool(BARE.fullmatch(line)) and line not in read.values()
        return name not in map(str.lower, read) and line != read.get("")


def _text_in(path: Path) -> Iterator[str]:
    """Yield a result file's text, a block at a time. Bytes that aren't Unicode do no harm."""
    with path.open("rb") as file:
        # Its byte-order mark is all that matters, and this is asked for each observation.
        encoding = encoding_of(file.read(4)) or "utf-8"
        file.seek(0)
        blocks = iter(lambda: file.read(1 << 16), b"")
        yield from codecs.iterdecode(blocks, encoding, "replace")
