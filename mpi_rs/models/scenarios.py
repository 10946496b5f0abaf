"""The arguments that a model gets in each --scenario, and the model that has them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ..core.arrays import Columns, take_rows
from ..errors import InputError
from ..options.groups import ModelOptions
from ..options.values import Arguments, typed
from .model import Blueprint, Model


def arguments_in(options: ModelOptions, scenario: int | None) -> Arguments:
    """Return the model's arguments in the scenario with this number, or the usual ones for None."""
    changes = {} if scenario is None else [*options.scenarios.values()][scenario]
    return Arguments({**(options.arguments or {}), **changes})


class ScenarioModels:
    """Builds the model of each scenario when it is needed, and keeps only the latest."""

    def __init__(self, kind: type[Model], function: Any, blueprint: Blueprint) -> None:
        self._kind = kind
        self._function = function
        self._blueprint = blueprint
        self._models: dict[int, Model] = {}

    def model_in(self, scenario: int) -> Model:
        if scenario not in self._models:
            self.close()
            usual = self._blueprint.options
            options = replace(usual, arguments=arguments_in(usual, scenario))
            blueprint = self._blueprint._replace(options=options)
            self._models[scenario] = self._kind(self._function, blueprint)
        return self._models[scenario]

    def check(self, designs: Columns) -> None:
        """Refuse a scenario that the model can't be given, before the run spends anything."""
        from .functions.function import defaults_of  # which a program's workers needn't load

        options = self._blueprint.options
        defaults = defaults_of(self._function)
        for scenario, name in enumerate(options.scenarios):
            _check_changes(options, name, designs.keys(), defaults)
            try:
                self.model_in(scenario).check_designs(take_rows(designs, slice(1)))
            except InputError as error:
                raise InputError(f"--scenario {name}: {error}") from None
        self.close()

    def close(self) -> None:
        for model in self._models.values():
            model.close()
        self._models.clear()


def _check_changes(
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
