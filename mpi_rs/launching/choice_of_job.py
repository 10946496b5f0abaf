"""Decides where a run or a study is carried out: in this job, on an executor, or by --workers.

It loads only the code that is needed, since the caller of `workers=` needs little.
"""

import os
import time
from collections.abc import Collection
from contextlib import closing
from functools import partial
from typing import Any

from ..core.work import Functions
from ..engines.engine import Engine
from ..errors import InputError
from ..options.settings import read_settings, read_value
from ..options.values import whole


def carry_out_here(
    command: str, given: dict[str, Any], started: float | None, name_output: bool, engine: Engine
) -> Any:
    from ..running.preparing import minding_own_names

    def run(own_names: Collection[str]) -> Any:
        from ..running.job import select_best

        options = given
        if "continue_from" in given:
            from ..running.earlier.continuation import with_inherited

            options = with_inherited(given)
        return select_best(read_settings(options, "run", own_names), engine, started, name_output)

    def study(own_names: Collection[str]) -> Any:
        from ..studies.study import grid_of_settings, run_study

        return run_study(grid_of_settings(given, own_names), engine, started, name_output)

    return minding_own_names(run if command == "run" else study)


def carry_out(
    command: str,
    given: dict[str, Any],
    engine: Engine,
    started: float | None = None,
    name_output: bool = False,
) -> Any:
    if "workers" not in given:
        return carry_out_here(command, given, started, name_output, engine)
    from .local_job import on_workers

    count = _workers_in(given)
    if engine.ranks > 1:
        raise InputError("--workers starts a job of its own. Remove it, or remove mpiexec.")
    rest = {name: value for name, value in given.items() if name != "workers"}
    job = partial(carry_out_here, command, rest, started or time.monotonic(), name_output)
    return on_workers(count, rest, job)


def select_on_executor(given: dict[str, Any], executor: Any, functions: Functions) -> Any:
    from ..engines.executor.engine import ExecutorEngine

    if not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is {executor!r:.80}. Give a concurrent.futures.Executor, such as a "
            "ThreadPoolExecutor, or a Dask client's get_executor()."
        )
    count = _workers_in({"workers": os.cpu_count() or 1} | given)
    rest = {name: value for name, value in given.items() if name != "workers"}
    with closing(ExecutorEngine(executor, count, functions)) as engine:
        return carry_out_here("run", rest, None, False, engine)


def _workers_in(given: dict[str, Any]) -> int:
    return read_value("--workers", given["workers"], whole(1, 4096))
