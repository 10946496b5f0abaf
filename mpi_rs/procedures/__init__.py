"""Procedures decide what to sample next. To add one, write its file and add a line here."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..options.groups import CHOSEN_BY_PACE, ProcedureOptions
from ..options.settings import as_flag
from .procedure import Procedure

if TYPE_CHECKING:
    from ..designs.spaces.drawing import Drawer


class _Classes(Mapping[str, type[Procedure]]):
    """Classes by name. One that is given by its path is imported when it is asked for."""

    def __init__(self, places: dict[str, str | type[Procedure]]) -> None:
        self.places = places

    def __getitem__(self, name: str) -> type[Procedure]:
        if not isinstance(place := self.places[name], str):
            return place
        module, _, kind = place.rpartition(".")
        return getattr(import_module(f".{module}", __name__), kind)

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


PROCEDURES = _Classes(
    {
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
#: The options that only some procedures take, and the trait that each needs.
NEEDED_TRAITS = {
    "trade_off": "judges_outputs",
    "subject_to": "judges_outputs",
    "continue_from": "continues",
    "start_from": "searches",
    "time_budget": "need_not_wait",
    "asynchronous": "need_not_wait",
    "until_sure": "need_not_wait",
    "summaries": "judges_outputs",
}


def procedure_class(given: Any) -> type[Procedure]:
    if callable(given) or ":" in given:
        from .user_defined.user_procedure import UserProcedure

        return UserProcedure
    if given == CHOSEN_BY_PACE:
        from .chosen_by_pace import ChosenByPace

        return ChosenByPace
    if given.endswith(".py"):
        raise InputError(f"--procedure {given} names no function. Add it, as in {given}:top_two.")
    if given not in PROCEDURES:
        raise unknown("procedure", given, [*PROCEDURES, "FILE.py:NAME"])
    return PROCEDURES[given]


def build_procedure(
    k: int, options: ProcedureOptions, workers: int, drawer: "Drawer | None" = None
) -> Procedure:
    """With a `drawer`, the k designs are the first of its space."""
    name, kind = options.procedure, procedure_class(options.procedure)
    if drawer and name == "guided":
        from .guided.guided_in_space import GuidedInSpace

        return _until_sure(GuidedInSpace(k, options, workers, drawer), options, workers)
    if options.top > 1 and not kind.selects_several:
        able = ", ".join(name for name, kind in PROCEDURES.items() if kind.selects_several)
        raise InputError(
            f"--top {options.top} has no sound meaning for {name}, which is built to find one "
            f"design. Use one of: {able}."
        )
    for option, ability in NEEDED_TRAITS.items():
        any_may = option == "continue_from" and options.trade_off  # even `ea` continues a front
        given = getattr(options, option)
        if given is not None and given is not False and not getattr(kind, ability) and not any_may:
            able = ", ".join(name for name, kind in PROCEDURES.items() if getattr(kind, ability))
            what = given[0] if option == "summaries" else as_flag(option)
            raise InputError(
                f"{what} can't be used with {getattr(name, '__name__', name)}. Give "
                f"--procedure one of: {able}."
            )
    if options.crn and kind.objection_to_crn:
        raise InputError(f"--crn can't be used with {name}: {kind.objection_to_crn}")
    return _until_sure(kind(k, options, workers), options, workers)


def _until_sure(inner: Procedure, options: ProcedureOptions, workers: int) -> Procedure:
    if not options.until_sure:
        return inner
    from .until_sure.until_sure import UntilSure

    return UntilSure(inner, options, workers)
