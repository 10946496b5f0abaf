"""The `plan` command: the theory's limits for a budget, or the budget for a limit."""

import math
from typing import Any

from .. import theory
from ..errors import InputError
from ..options import values
from ..options.groups import DEFAULT_BUDGET_PER_DESIGN
from ..options.settings import as_flag, read_value
from ..procedures.procedure import exact
from ..procedures.published.efg import GREEDY_SHARE, MOST_GROUPS, SEEDING_SHARE
from ..reports.formatting import table
from .commands import Answer, Job

_READERS = {
    "gap": values.positive,
    "sigma": values.positive,
    "budget_per_design": values.real("a number from 1 to 1e9", lambda c: 1 <= c <= 1e9),
    "pcs": values.probability,
    "delta": values.positive,
    "k": values.whole(1),
    "seeding_share": values.share,
    "greedy_share": values.share,
    "groups": values.whole(2, 20),
}
CAVEAT = (
    "These are limits as k grows, for normal observations. They are exact when all rivals are\n"
    "--gap below the best with one variance, and else lower bounds. 0 promises nothing."
)


def plan(options: dict[str, Any], job: Job) -> Answer:
    given = {name: read_value(as_flag(name), options[name], _READERS[name]) for name in options}
    gap, sigma = given["gap"], given["sigma"]
    if not 1e-5 <= gap / sigma <= 1e5:
        raise InputError(f"--gap is {gap / sigma:.3g} times --sigma. Keep that from 1e-5 to 1e5.")
    data = {"gap": gap, "sigma": sigma, "crossing_time": theory.crossing_time(gap / sigma)}
    lines = [f"Gap {gap:g}, sigma {sigma:g}: C(gap/sigma) = {data['crossing_time']:.5g}", ""]
    if "pcs" in given:
        data["cheapest"] = one = _cheapest(given)
        lines += [
            f"The cheapest efg with a limiting PCS of {given['pcs']:g} has n0 = {one['n0']:,} and "
            f"ng = {one['ng']:.4g}" + (f", so B = {one['budget']:,}:" if "k" in given else ":"),
            f"  --procedure efg -c {one['budget_per_design']} --greedy-share {one['greedy_share']}",
            "",
        ]
    if "budget_per_design" in given or "pcs" not in given:
        c = data["budget_per_design"] = given.get("budget_per_design", DEFAULT_BUDGET_PER_DESIGN)
        data |= {"budget": int(exact(c) * given["k"])} if "k" in given else {}
        data["limits"] = limits = _limits(given, c)
        names = ["procedure", "n0", "ng", "pcs", *["pgs"] * ("delta" in given)]
        rows = [[row[n] if n == "procedure" else f"{row[n]:.4g}" for n in names] for row in limits]
        data["greedy_pcs_cap"] = cap = theory.greedy_pcs(gap, sigma)
        lines += [f"At c = {c:g}" + (f", B = {data['budget']:,}:" if "k" in given else ":")]
        lines += [*table([names, *rows]), f"No budget lifts greedy past {cap:.4f}.", ""]
    return Answer("\n".join([*lines, CAVEAT]), data | {"note": " ".join(CAVEAT.split())})


def _cheapest(given: dict[str, Any]) -> dict[str, Any]:
    best = theory.cheapest_plan(given["gap"], given["sigma"], given["pcs"])
    c = best.n0 + max(1, math.ceil(best.ng))
    # Rounded down, so that the run's n0 doesn't fall one short.
    digits = len(str(c)) + 1
    share = (c - best.n0) * 10**digits // c / 10**digits
    bound = theory.greedy_budget_bound(given["gap"], given["sigma"], best.n0, best.margin)
    result = best._asdict() | {"ng_bound": bound, "budget_per_design": c, "greedy_share": share}
    return result | ({"budget": c * given["k"]} if "k" in given else {})


def _limits(given: dict[str, Any], c: float) -> list[dict[str, Any]]:
    greedy = exact(given.get("greedy_share", GREEDY_SHARE))
    seeding = exact(given.get("seeding_share", SEEDING_SHARE))
    zones = {"pcs": given["gap"]} | ({"pgs": given["delta"]} if "delta" in given else {})
    rows = []
    for name, n0 in (("greedy", 1), ("efg", max(1, int((1 - greedy) * exact(c))))):
        limits = {key: theory.efg_pcs(zones[key], given["sigma"], n0, c - n0) for key in zones}
        rows.append({"procedure": name, "n0": n0, "ng": c - n0} | limits)
    n0 = int((1 - greedy - seeding) * exact(c))
    if n0 >= 2:
        ng = c - n0 - int(seeding * exact(c))
        groups = given.get("groups", min(MOST_GROUPS, n0))
        bound = theory.efg_plus_pcs(given["gap"], given["sigma"], n0, ng, groups)
        rows.append({"procedure": "efg+", "n0": n0, "ng": ng, "pcs": bound, "pgs": 0.0})
    return rows
