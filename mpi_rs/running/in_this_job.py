"""Carries out a run or a study on the engine at hand. It loads only the code that it needs."""

from collections.abc import Collection
from typing import Any

from ..engines.engine import Engine
from ..options.settings import read_settings
from .demands import minding_own_names


def carry_out_here(
    command: str, given: dict[str, Any], engine: Engine, started: float | None, name_output: bool
) -> Any:
    def run(own_names: Collection[str]) -> Any:
        from .selection import select_best

        options = given
        if "continue_from" in given:
            from .continuation import with_inherited

            options = with_inherited(given)
        return select_best(read_settings(options, "run", own_names), engine, started, name_output)

    def study(own_names: Collection[str]) -> Any:
        from .study_driver import grid_of_settings, run_study

        return run_study(grid_of_settings(given, own_names), engine, started, name_output)

    return minding_own_names(run if command == "run" else study)
