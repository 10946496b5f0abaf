"""Decides where a run or a study is carried out: in this job, on an executor, or by --workers."""

import os
import time
from contextlib import closing
from typing import Any

from ..core.work import Functions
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

    count = _workers_in(given)
    if engine.ranks > 1:
        raise InputError("--workers starts a job of its own. Remove it, or remove mpiexec.")
    rest = {name: value for name, value in given.items() if name != "workers"}
    return on_workers(count, (command, rest, started or time.monotonic(), name_output))


def select_on_executor(given: dict[str, Any], executor: Any, functions: Functions) -> Any:
    from ..engines.executor import ExecutorEngine
    from .in_this_job import carry_out_here

    if not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is {executor!r:.80}. Give a concurrent.futures.Executor, such as a "
            "ThreadPoolExecutor, or a Dask client's get_executor()."
        )
    count = _workers_in({"workers": os.cpu_count() or 1} | given)
    rest = {name: value for name, value in given.items() if name != "workers"}
    with closing(ExecutorEngine(executor, count, functions)) as engine:
        return carry_out_here("run", rest, engine, None, False)


def _workers_in(given: dict[str, Any]) -> int:
    return read_value("--workers", given["workers"], whole(1, 4096))
