"""The arguments that a model gets in each --scenario."""

from collections.abc import Collection, Mapping
from typing import Any

from ..errors import InputError
from ..options.groups import ModelOptions
from ..options.values import Arguments, typed


def arguments_in(options: ModelOptions, scenario: int | None) -> Arguments:
    """Return the model's arguments in the scenario with this number, or the usual ones for None."""
    changes = {} if scenario is None else [*options.scenarios.values()][scenario]
    return Arguments({**(options.arguments or {}), **changes})


def check_changes(
    options: ModelOptions, name: str, factors: Collection[str], defaults: Mapping[str, Any]
) -> None:
    """Refuse a scenario that changes a factor, or gives text where the model has a number."""
    for factor in options.scenarios[name].keys() & {*factors}:
        raise InputError(
            f"--scenario {name} changes {factor}, which is a factor. A scenario changes "
            "the model's arguments; to try another design, use --baseline."
        )
    for argument, value in options.scenarios[name].items():
        usual = typed((options.arguments or {}).get(argument, defaults.get(argument)))
        if isinstance(typed(value), str) and type(usual) in (int, float):
            raise InputError(
                f"--scenario {name} gives {argument} the text {typed(value)!r}, but it is "
                f"usually the number {usual}. Give the new number itself, such as 1.5."
            )
