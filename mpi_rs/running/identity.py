"""What a run records about itself, and what differs between that and the job at hand.

Resuming and continuing both ask this. A run's identity must stay the same: the options that are
declared to shape its observations or its result, as the problem and the procedure have resolved
them. Its provenance, such as the libraries' versions, may change, which is only mentioned.
"""

import os
import platform
import sys
from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.plain import plain
from ..core.streams import STREAM_VERSION
from ..engines.engine import Engine
from ..models.problem import TOLD, Problem
from ..options.declaring import Trait
from ..options.failures import FailureOptions
from ..options.groups import ProcedureOptions
from ..options.settings import Settings, as_flag, options_of, options_with
from ..process import launcher

#: A run's settings as its file stores them, with its identity under that key.
Record = dict[str, Any]


@cache
def processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, None) or platform.processor() or platform.machine()


@cache
def _version(package: str) -> str | None:
    if loaded := getattr(sys.modules.get(package), "__version__", None):
        return loaded
    # An installer leaves the version in a folder's name, which is far quicker to find.
    if (spec := find_spec(package)) and spec.origin:
        found = [*Path(spec.origin).parents[1].glob(f"{package}-*.dist-info")]
        if len(found) == 1:
            return found[0].stem.partition("-")[2]
    from importlib.metadata import PackageNotFoundError, version  # which is slow

    try:
        return version(package)
    except PackageNotFoundError:
        return None


@cache
def _blas() -> str:
    """Name the BLAS libraries, each with the kernel that it has chosen for this processor."""
    from threadpoolctl import threadpool_info

    pools = (one for one in threadpool_info() if one["user_api"] == "blas")
    return ", ".join(
        sorted({f"{one['internal_api']} {one.get('architecture', '')}".strip() for one in pools})
    )


def changed_libraries(was: dict[str, Any], now: dict[str, Any], searches: bool) -> list[str]:
    """Name the changes that matter: NumPy's for its distributions, and others for a search."""
    names = {"numpy": "NumPy"} | ({"scipy": "SciPy", "blas": "the BLAS kernel"} if searches else {})
    changed = (key for key in names if was.get(key, now[key]) != now[key])
    return [f"{names[key]} has changed from {was[key]} to {now[key]}" for key in changed]


def has_comparable_digests(provenance: dict[str, Any]) -> bool:
    """Release 1.0's digests of code covered other files, so a difference shows no edit."""
    return not provenance["mpi_rs"].startswith("1.0.")


def describe(engine: Engine) -> dict[str, Any]:
    mpi = sys.modules.get("mpi4py.MPI")
    library = mpi and " ".join(mpi.Get_library_version().splitlines()[0].strip("\0").split())
    return {
        "mpi_rs": __version__,
        "stream_version": STREAM_VERSION,
        "python": platform.python_version(),
        **{package: _version(package) for package in ("numpy", "scipy", "h5py", "mpi4py")},
        "blas": _blas(),
        "mpi_library": library,
        "launcher": launcher.launcher_name(),
        "ranks": engine.ranks,
        "host": os.uname().nodename,
        "workers_by_host": dict(Counter(engine.hosts)),
        "workers_by_kernel": dict(Counter(engine.kernels)),
        "processor": processor(),
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }


# The parts of an identity that are no option's value, or that are stored as a digest.
_CHANGES = {
    "designs": "the content of the table of designs has changed",
    "space": "the space's factors or constraints have changed",
    "spelling": "the table's cells are written in another way",
    "stream_version": "it was written by a version of mpi_rs with other random streams",
    "continue_from": "--continue-from doesn't name the run that it started from",
    "start_from": "the designs or results of --start-from have changed",
    "define": "--define has changed",
    "scenarios": "--scenario has changed",
    "summaries": "its percentiles or ratios are others",
    "cells": "the study's problems, procedures, budgets or shares have changed",
}


def identity_of(settings: Settings, problem: Problem, resolved: dict[str, Any]) -> dict[str, Any]:
    """Return what must stay the same. The problem describes its own options, often by digests."""
    given = vars(settings.procedure) | vars(settings.selection)
    shaping = options_with(Trait.SHAPES_OBSERVATIONS | Trait.SHAPES_RESULT)
    declared = {name: given[name] for name in shaping if name in given}
    return plain(problem.identity() | declared | resolved | {"stream_version": STREAM_VERSION})


def with_earlier_choices(options: ProcedureOptions, was: Record) -> ProcedureOptions:
    """Return the options of a resumed job, which keeps its procedure and its streams."""
    left_open = tuple(was.get("left_open") or ())
    procedure = was["procedure"]
    if isinstance(procedure, list):  # a study's
        procedure = procedure[0] if len(procedure) == 1 else options.procedure
    if procedure.startswith("<"):  # a function, which must be given again
        procedure = options.procedure
    crn = was["crn"] if "crn" in options.left_open else options.crn
    return replace(options, procedure=procedure, crn=crn, left_open=left_open)


def obstacles(
    was: Record, now: Record, continuing: bool, also_free: Collection[str] = ()
) -> list[str]:
    """Return the differences between two runs' settings that forbid going on from the first.

    `also_free` names parts of the identity whose changes the caller has allowed for.
    """
    free = set(also_free)
    if continuing:
        free |= options_of("run").keys() - options_with(Trait.SHAPES_OBSERVATIONS)
        free.add("summaries")
    # A `Selection` doesn't know the name of the model whose answers it is told.
    if TOLD in (was["identity"].get("simulator"), now["identity"].get("simulator")):
        free |= {"simulator"}
    before, after = (
        {name: one for name, one in run["identity"].items() if name not in free}
        for run in (was, now)
    )
    return differences(before, after) + _setup_changes(was, now, "arguments")


def doubts(was: Record, now: Record) -> list[str]:
    """Return the changes in a model's surroundings, which may be its settings or mere state."""
    return _setup_changes(was, now, "context") + _setup_changes(was, now, "globals")


def policy_of(settings: Record) -> FailureOptions:
    """Return the failure policy of stored settings. The first release had none."""
    defaults = asdict(FailureOptions())
    return FailureOptions(**{name: settings.get(name, one) for name, one in defaults.items()})


def policy_obstacles(was: FailureOptions, now: FailureOptions, continuing: bool) -> list[str]:
    """Return the changes of policy that forbid going on from a run in which tries have failed."""
    if was.stops and (continuing or now.retries >= was.retries):
        return []
    return differences(asdict(was), asdict(now) | ({"retries": was.retries} if continuing else {}))


def differences(was: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Return a clause for each option that differs. One that is off equals one that is absent."""
    changes = []
    for name in {**was, **now}:
        before = was.get(name)
        after = now.get(name)
        if before == after or not (before or after):
            continue
        if name in ("arguments", "template"):  # a value for each name, or a digest for each file
            parts = _changed_parts(before or {}, after or {}, digests=name == "template")
            changes += [f"{as_flag(name)} {one}" for one in parts]
        else:
            changes.append(_CHANGES.get(name, f"{as_flag(name)} was {before} and is now {after}"))
    return changes


def _setup_changes(was: Record, now: Record, kind: str) -> list[str]:
    before, after = (one.get("setup", {}).get(kind) for one in (was, now))
    parts = [] if before is None or after is None else _changed_parts(before, after)
    return [f"the simulator's {one.removeprefix('the ')}" for one in parts]


def _changed_parts(was: dict[str, str], now: dict[str, str], digests: bool = False) -> list[str]:
    pairs = {
        name: (was.get(name, "not given"), now.get(name, "not given")) for name in {**was, **now}
    }
    return [
        f"{name} has changed"
        if digests or "#" in before + after
        else f"{name} was {before} and is now {after}"
        for name, (before, after) in pairs.items()
        if before != after
    ]
