"""Decides where a run or a study is carried out: in this job, or in one that --workers starts."""

import time
from typing import Any

from ..engines.engine import Engine
from ..errors import InputError
from ..options.settings import read_value
from ..options.values import whole


def carry_out(
    command: str,
    given: dict[str, Any],
    engine: Engine,
    started: float | None = None,
    name_output: bool = False,
) -> Any:
    if "workers" not in given:
        from .in_this_job import carry_out_here

        return carry_out_here(command, given, engine, started, name_output)
    from .local_job import on_workers

    count = read_value("--workers", given["workers"], whole(1, 4096))
    if engine.ranks > 1:
        raise InputError("--workers starts a job of its own. Remove it, or remove mpiexec.")
    rest = {name: value for name, value in given.items() if name != "workers"}
    return on_workers(count, (command, rest, started or time.monotonic(), name_output))
