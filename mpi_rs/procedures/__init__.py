"""Procedures decide what to sample next. To add one, write its file and add a line here."""

from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..options.groups import CHOSEN_BY_PACE, ProcedureOptions
from ..options.settings import as_flag
from . import equal
from .adaptive import adaptive
from .chosen_by_pace import ChosenByPace
from .guaranteed import bipass, gsp, kt
from .guided import Guided
from .paper import efg, fbkt, halving, ocba
from .procedure import Procedure
from .user_defined import user_procedure

if TYPE_CHECKING:
    from ..designs.spaces.drawing import Drawer

PROCEDURES: dict[str, type[Procedure]] = {
    "efg++": efg.EfgPlusPlus,
    "async-efg++": efg.AsyncEfgPlusPlus,
    "efg+": efg.EfgPlus,
    "efg": efg.Efg,
    "greedy": efg.Greedy,
    "ea": equal.EqualAllocation,
    "sh": halving.SequentialHalving,
    "modified-sh": halving.ModifiedHalving,
    "fbkt": fbkt.Fbkt,
    "fbkt-seeding": fbkt.FbktSeeding,
    "ocba": ocba.Ocba,
    "ocba-oracle": ocba.OcbaOracle,
    "adaptive": adaptive.Adaptive,
    "guided": Guided,
    "kt": kt.Kt,
    "gsp": gsp.Gsp,
    "bi-pass": bipass.BiPass,
}

#: The options that only some procedures read.
TUNING_OPTIONS = sorted({name for kind in PROCEDURES.values() for name in kind.reads})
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
        return user_procedure.UserProcedure
    if given == CHOSEN_BY_PACE:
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
    if drawer and kind is Guided:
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
