"""Procedures decide what to sample next. To add one, write its file and add a line here."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..models.problem import Problem
from ..options.groups import ProcedureOptions
from ..options.outputs import group_size, read_limits
from ..options.settings import as_flag
from .goals.bounds import FEWEST
from .procedure import Hints, Procedure, Situation, split_budget


class _Classes(Mapping[str, type[Procedure]]):
    """Classes by name. One that is given by its path is imported when it is asked for."""

    def __init__(self, places: dict[str, str | type[Procedure]]) -> None:
        self.places = places

    def __getitem__(self, name: str) -> type[Procedure]:
        place = self.places[name]
        if not isinstance(place, str):
            return place
        module, _, kind = place.rpartition(".")
        return getattr(import_module(f".{module}", __name__), kind)

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


PROCEDURES = _Classes(
    {
        "auto": "auto.Auto",
        "efg++": "published.efg.EfgPlusPlus",
        "async-efg++": "published.efg.AsyncEfgPlusPlus",
        "efg+": "published.efg.EfgPlus",
        "efg": "published.efg.Efg",
        "greedy": "published.efg.Greedy",
        "ea": "published.equal.EqualAllocation",
        "sh": "published.halving.SequentialHalving",
        "modified-sh": "published.halving.ModifiedHalving",
        "fbkt": "published.fbkt.Fbkt",
        "fbkt-seeding": "published.fbkt.FbktSeeding",
        "ocba": "published.ocba.Ocba",
        "ocba-oracle": "published.ocba.OcbaOracle",
        "adaptive": "adaptive.adaptive.Adaptive",
        "guided": "guided.Guided",
        "kt": "published.kt.Kt",
        "gsp": "published.gsp.Gsp",
        "bi-pass": "published.bipass.BiPass",
    }
)

#: The options that only some procedures read.
TUNING_OPTIONS = (
    "alpha",
    "batch",
    "delta",
    "factors",
    "first_stage",
    "greedy_share",
    "groups",
    "seeding_share",
    "stage",
)
#: The options that only some procedures take, and whether a kind of procedure does.
_TAKES: dict[str, Callable[[type[Procedure]], bool]] = {
    "trade_off": lambda kind: kind.accepts.any_goal,
    "subject_to": lambda kind: kind.accepts.any_goal,
    "continue_from": lambda kind: kind.accepts.any_counts,
    "start_from": lambda kind: kind.traits.searches,
    "time_budget": lambda kind: kind.accepts.any_counts,
    "asynchronous": lambda kind: kind.accepts.any_counts,
    "until_sure": lambda kind: kind.accepts.any_counts,
    "summaries": lambda kind: kind.accepts.any_goal,
}


def procedure_class(given: Any) -> type[Procedure]:
    if isinstance(given, type) and issubclass(given, Procedure):
        raise InputError(f"{given.__name__} is a class. Add it to PROCEDURES, and give its name.")
    if callable(given) or ":" in given:
        from .user_defined.user_procedure import UserProcedure

        return UserProcedure
    if given.endswith(".py"):
        raise InputError(f"--procedure {given} names no function. Add it, as in {given}:top_two.")
    if given not in PROCEDURES:
        raise unknown("procedure", given, [*PROCEDURES, "FILE.py:NAME"])
    return PROCEDURES[given]


def situation_of(
    problem: Problem, options: ProcedureOptions, workers: int, hints: Hints | None = None
) -> Situation:
    """Gather what a procedure is told of a problem."""
    return Situation(
        k=problem.k,
        workers=workers,
        table=problem.designs,
        withheld=problem.withheld,
        drawer=problem.drawer,
        has_truth=problem.true_deviations() is not None,
        has_known_outputs=_has_known_outputs(problem, options),
        hints=hints or Hints(),
    )


def build_procedure(options: ProcedureOptions, situation: Situation) -> Procedure:
    """Return the procedure that the options name, or refuse what it can't do."""
    if options.procedure == "auto" and options.until_sure:
        options = replace(options, procedure=_for_until_sure(options, situation))
    kind = procedure_class(options.procedure)
    _check_options(kind, options)
    if situation.drawer and options.procedure == "guided":
        from .guided.guided_in_space import GuidedInSpace

        kind = GuidedInSpace
    procedure = kind(options, situation)
    procedure.require(1)
    if kind.traits.needs_truth and not situation.has_truth:
        raise InputError(
            f"{procedure.name} needs true means and variances, which only the built-in normal "
            "problems have. Use ocba, which estimates them."
        )
    if options.until_sure:
        from .until_sure.until_sure import until_sure

        return until_sure(procedure, options, situation)
    return procedure


def _for_until_sure(options: ProcedureOptions, situation: Situation) -> str:
    """Race all the designs, unless the budget is too small to give each a bound."""
    budget = split_budget(options, situation.k, fixed_budget=False).for_selection
    is_enough = budget >= FEWEST * situation.k * group_size(options.summaries)
    return "adaptive" if is_enough else "guided"


def _check_options(kind: type[Procedure], options: ProcedureOptions) -> None:
    name = getattr(options.procedure, "__name__", options.procedure)
    if options.top > 1 and not kind.accepts.top:
        able = _names_of(lambda other: other.accepts.top)
        raise InputError(
            f"--top {options.top} has no sound meaning for {name}, which is built to find one "
            f"design. Use one of: {able}."
        )
    for option, takes in _TAKES.items():
        given = getattr(options, option)
        if given is None or given is False or takes(kind):
            continue
        if option == "continue_from" and options.trade_off:  # even `ea` continues a front
            continue
        what = given[0] if option == "summaries" else as_flag(option)
        raise InputError(
            f"{what} can't be used with {name}. Give --procedure one of: {_names_of(takes)}."
        )
    if options.crn and kind.accepts.objection_to_crn:
        raise InputError(f"--crn can't be used with {name}: {kind.accepts.objection_to_crn}")


def _names_of(is_wanted: Callable[[type[Procedure]], bool]) -> str:
    return ", ".join(name for name, kind in PROCEDURES.items() if is_wanted(kind))


def _has_known_outputs(problem: Problem, options: ProcedureOptions) -> bool:
    """Say whether --define can rule designs out, and refuse limits by which it rules out all."""
    if options.trade_off or not options.subject_to:
        return False
    known_limits = []
    over_a_limit = np.zeros(problem.k, bool)
    for limit in read_limits(options.subject_to):
        values = problem.known_output(limit.output)
        if values is not None:
            known_limits.append(str(limit))
            over_a_limit |= limit.sign * (values - limit.bound) > 0
    if over_a_limit.all() and not problem.drawer:
        limits = " and ".join(known_limits)
        raise InputError(f"no design meets {limits}, by --define. Loosen that, or add designs.")
    return bool(known_limits) or problem.known_output(problem.demands.objective) is not None
