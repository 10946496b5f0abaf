"""Procedures decide what to sample next. To add one, write its file and add a line here."""

from ..errors import InputError, unknown
from ..settings import Settings
from . import adaptive, efg, equal, fbkt, gsp, halving, kt, ocba
from .base import Procedure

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
    "kt": kt.Kt,
    "gsp": gsp.Gsp,
}

#: The options that only some procedures read.
TUNING_OPTIONS = sorted({name for kind in PROCEDURES.values() for name in kind.options})


def procedure_class(name: str) -> type[Procedure]:
    if name not in PROCEDURES:
        raise unknown("procedure", name, PROCEDURES)
    return PROCEDURES[name]


def build_procedure(k: int, settings: Settings, workers: int) -> Procedure:
    name, kind = settings.procedure, procedure_class(settings.procedure)
    if settings.top > k:
        raise InputError(f"--top {settings.top} is more than the {k:,} designs. Lower it.")
    if settings.top > 1 and not kind.selects_several:
        able = ", ".join(name for name, kind in PROCEDURES.items() if kind.selects_several)
        raise InputError(
            f"--top {settings.top} has no sound meaning for {name}, which is built to find one "
            f"design. Use one of: {able}."
        )
    if settings.crn and kind.objection_to_crn:
        raise InputError(f"--crn can't be used with {name}: {kind.objection_to_crn}")
    return kind(k, settings, workers)
