"""The means by which an option is declared."""

from collections.abc import Callable
from dataclasses import field
from enum import Flag, auto
from typing import Any

from . import values


class Trait(Flag):
    """What the rest of the program needs to know of an option."""

    NONE = 0
    #: Another value gives other observations, so a run is neither resumed nor continued with it.
    SHAPES_OBSERVATIONS = auto()
    #: Another value gives another result, so a run isn't resumed with it.
    SHAPES_RESULT = auto()
    #: --continue-from takes its value from the earlier run, unless it is given again.
    INHERITED = auto()
    #: Only a --command has it.
    FOR_PROGRAMS = auto()
    #: It may be given several times on a command line.
    REPEATS = auto()
    #: It says how the user's model is called, so `replay` needs it.
    RUNS_THE_MODEL = auto()
    #: In a study it may be a list, and each combination of such lists is a cell.
    VARIES_IN_STUDIES = auto()


OBSERVATIONS, RESULT = Trait.SHAPES_OBSERVATIONS, Trait.SHAPES_RESULT
INHERITED, PROGRAM, REPEATS = Trait.INHERITED, Trait.FOR_PROGRAMS, Trait.REPEATS
MODEL, VARIES = Trait.RUNS_THE_MODEL, Trait.VARIES_IN_STUDIES


def option(
    read: Callable[[Any], Any],
    metavar: str,
    help: str,
    default: Any = None,
    only: str = "",
    traits: Trait = Trait.NONE,
) -> Any:
    """Declare an option that takes a value. `only` names the one command that takes the option."""
    metadata = {"read": read, "metavar": metavar, "help": help, "only": only, "traits": traits}
    return field(default=default, metadata=metadata)


def switch(help: str, only: str = "", traits: Trait = Trait.NONE) -> Any:
    """Declare an option that is off unless it is given."""
    return option(values.flag, "", help, False, only, traits)
