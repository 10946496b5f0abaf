"""Puts into words what has changed since a file was written."""

from typing import Any

from ..options.settings import as_flag


def differences(was: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = []
    for name in {**was, **now}:
        if was.get(name) == now.get(name):
            continue
        if name == "designs":
            changes.append("the content of the table of designs has changed")
        elif name == "spelling":
            changes.append("the table's cells are written in another way")
        elif name == "stream_version":
            changes.append("it was written by a version of mpi_rs with other random streams")
        elif name == "continue_from":
            changes.append("--continue-from doesn't name the run that it started from")
        elif name in ("arguments", "template"):
            before, after = was.get(name) or {}, now.get(name) or {}
            for one in {**before, **after}:
                values = before.get(one, "not given"), after.get(one, "not given")
                if values[0] != values[1]:
                    digested = name == "template" or "#" in "".join(values)
                    how = "has changed" if digested else "was {} and is now {}".format(*values)
                    changes.append(f"{as_flag(name)} {one} {how}")
        elif name == "cells":
            changes.append("the study's problems, procedures, budgets or shares have changed")
        else:
            changes.append(f"{as_flag(name)} was {was.get(name)} and is now {now.get(name)}")
    return changes


def setup_differences(was: dict[str, str], now: dict[str, str]) -> list[str]:
    changes = []
    for name in {**was, **now}:
        before, after = was.get(name, "not given"), now.get(name, "not given")
        if before != after:
            digested = "#" in before + after
            how = "has changed" if digested else f"was {before} and is now {after}"
            changes.append(f"the simulator's {name.removeprefix('the ')} {how}")
    return changes
