"""Spells out the command that gives a finished run more budget."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

from ..options.declaring import Trait
from ..options.settings import GROUPS, as_words
from ..results.run import Run


def continuing_command(result: Run, options: dict[str, object]) -> str:
    """`options` are those that are new, with the budget."""
    old, settings = Path(result.output or ""), result.settings
    stem, number = re.fullmatch(r"(.*?)(?:-more(\d*))?", old.stem, re.S).groups()  # type: ignore[union-attr]
    new = old.with_stem(f"{stem}-more{'' if number is None else int(number or 1) + 1}")
    given = {
        name: settings[name]
        for name in ("config", "keep_observations", "asynchronous")
        if settings.get(name)
    }
    for one in (*fields(GROUPS["model"]), *fields(GROUPS["table"])):
        inherited = Trait.INHERITED in one.metadata["traits"] or one.name in (
            "problem",
            "scenarios",
        )
        if not inherited and settings.get(one.name, one.default) != one.default:
            given[one.name] = settings[one.name]
    if "config" in given:  # which holds the grid
        del given["designs"]
    if any(str(given.get(name)).startswith("<") for name in ("simulator", "designs")):
        keywords = {"continue_from": str(old), **options, "output": str(new)}
        listed = ", ".join(f"{name}={value!r}" for name, value in keywords.items())
        return f"mpi_rs.select(<as before>, {listed})"
    words = ["mpiexec", "-n", str(result.workers + 1)] if result.provenance["ranks"] > 1 else []
    words += ["python", "-m", "mpi_rs"]
    given |= {"continue_from": old, **options}
    return shlex.join([*words, *as_words(given), "-o", str(new)])
