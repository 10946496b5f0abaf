"""Counts how often each claim of a result is false, and how often it is declined.

The designs are ten near ties, which is where picking a winner misleads most. Each kind of output
serves as the objective in one run, and as a limited output beside a cost without noise in another.
"""

import argparse
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import special

import mpi_rs
from mpi_rs.inference.findings import at_stake
from mpi_rs.models.user_problem import UserProblem

DESIGNS, BASELINE, LAST_WITHIN = 10, 6, 4
#: The mean of design 0 is the usual one, and each further design's is this share higher.
RISE = 0.06
#: A claim is true, false, or None where it is declined.
Claims = dict[str, bool | None]


class Kind(NamedTuple):
    usual: float
    #: Gives observations for these true means, from two uniform numbers each.
    draw: Callable[[Any, Any, Any], Any]
    #: What the run judges, whose true values are then the `means`.
    name: str = "y"


def _poisson(means: Any, uniforms: Any) -> Any:
    return (uniforms[:, None] > special.pdtr(np.arange(8), means[:, None])).sum(axis=1) * 1.0


def _served(uniforms: Any) -> Any:
    return (uniforms[:, None] > special.pdtr(np.arange(20), 3)).sum(axis=1) * 1.0


def _count(percentiles: Any, uniforms: Any) -> Any:
    """Return whole numbers whose 90th percentile is this one, rounded down."""
    return np.floor(percentiles * np.log1p(-uniforms) / np.log(0.1))


KINDS = {
    "normal": Kind(1, lambda mean, u, v: mean + special.ndtri(u)),
    "exponential": Kind(1, lambda mean, u, v: -mean * np.log(u)),
    "lognormal": Kind(1, lambda mean, u, v: mean * np.exp(special.ndtri(u) - 0.5)),
    "0/1": Kind(0.3, lambda mean, u, v: 1.0 * (u < mean)),
    "rare 0/1": Kind(0.02, lambda mean, u, v: 1.0 * (u < mean)),
    "rare count": Kind(0.05, lambda mean, u, v: _poisson(mean, u)),
    "rare loss": Kind(1, lambda mean, u, v: special.ndtri(u) + 50.0 * (v < mean / 50)),
    "no noise": Kind(1, lambda mean, u, v: mean + 0 * u),
}
SUMMARIES = {
    "p95 normal": Kind(1, lambda p, u, v: p + special.ndtri(u) - special.ndtri(0.95), "p95(y)"),
    "p90 lognormal": Kind(
        1, lambda p, u, v: p * np.exp(special.ndtri(u) - special.ndtri(0.9)), "p90(y)"
    ),
    "p90 count": Kind(10.5, lambda p, u, v: _count(p, u), "p90(y)"),
    # Busy days have longer waits: the mean of n^2 is 12 for a Poisson count whose mean is 3.
    "ratio": Kind(1, lambda ratio, u, v: -ratio * np.log(u) * _served(v) ** 2 / 4, "ratio(y, n)"),
}
PROCEDURES: dict[str, dict[str, Any]] = {
    "adaptive": {"procedure": "adaptive"},
    "adaptive --crn": {"procedure": "adaptive", "crn": True},
    "ea": {"procedure": "ea"},
    "efg++": {"procedure": "efg++"},
    "guided": {"procedure": "guided"},
    "default": {},
}
#: These runs have a scenario too. Under --until-sure, the budget is a cap.
FURTHER = [
    ("p95 normal", "adaptive", 5000),
    ("p95 normal", "ea", 500),
    ("p90 lognormal", "adaptive", 2000),
    ("p90 lognormal", "adaptive --crn", 5000),
    ("p90 count", "ea", 5000),
    ("ratio", "adaptive", 500),
    ("ratio", "adaptive --crn", 5000),
    ("p95 normal", "default", 5000),
    ("p90 lognormal", "default", 2000),
    ("p90 count", "default", 5000),
    ("ratio", "default", 500),
    ("lognormal", "until sure", 20_000),
    ("p95 normal", "until sure", 20_000),
]
#: The scenario multiplies the true values by this. --delta is just under one step between them.
BUSY, DELTA = 1.07, 0.99 * RISE
BUDGETS = (50, 500, 5000, 50_000)
FOR_GUIDED = {"normal": 5000, "lognormal": 500, "0/1": 500}


def kind_of(name: str) -> Kind:
    return (KINDS | SUMMARIES)[name]


def true_means(kind: str, scale: float = 1) -> Any:
    means = scale * kind_of(kind).usual * (1 + RISE * np.arange(DESIGNS))
    return np.floor(means) if kind == "p90 count" else means


def run(kind: str, limited: bool, **options: Any) -> Any:
    """Minimise the output, or a cost that falls as the output rises, within a limit on it.

    Return None if a rare loss never happened, since no method can allow for that.
    """
    usual, draw, name = kind_of(kind)
    means, largest = usual * (1 + RISE * np.arange(DESIGNS)), []

    @mpi_rs.vectorized
    def simulate(designs: dict[str, Any], rng: Any, scale: float = 1) -> Any:
        # Under --crn, designs share their luck on four days of five.
        x, uniforms = designs["x"], rng.random((len(rng), 5))
        own = (uniforms[:, 2:4] + 0.618034 * x[:, None]) % 1
        u, v = np.where(uniforms[:, 4:] < 0.8, uniforms[:, :2], own).clip(1e-12).T
        outputs = {"y": draw(scale * means[x], u, v), "cost": 100.0 - 5 * x}
        outputs |= {"n": _served(v)} if kind == "ratio" else {}
        largest.append(outputs["y"].max())
        return outputs | ({"other": u} if kind == "no noise" else {})

    goal: dict[str, Any] = {"objective": name}
    if limited:  # the next design is over it by a tenth of a step
        goal = {"objective": "cost", "subject_to": f"{name} <= {limit_of(kind)}"}
    # The audit takes time, but only it tells an output without noise from a fixed seed.
    options |= {"minimize": True, "audit": kind == "no noise", "quiet": True}
    # guided says each time that it sees no structure. Nothing is saved, so no digest is needed.
    with (
        redirect_stderr(io.StringIO()),
        mock.patch.object(UserProblem, "code_digest", lambda self: None),
    ):
        result = mpi_rs.select(simulate, {"x": range(DESIGNS)}, **goal, **options)
    return None if kind == "rare loss" and max(largest) < 25 else result


def limit_of(kind: str) -> float:
    return float(kind_of(kind).usual * (1 + RISE * (LAST_WITHIN + 0.9)))


def _covers(ends: Any, truth: float, bias: float = 0) -> bool | None:
    return None if not ends else bool(ends[0] - 1e-9 <= truth <= ends[1] + bias + 1e-9)


def _ends(result: Any, mean: float, interval: Any) -> Any:
    return (mean, mean) if "y" in result.noise_free else interval


def of_objective(result: Any, name: str, truth: Any) -> Claims:
    """Judge the claims of a run that minimises the output."""
    winner, baseline = result.selected, result.baseline
    own, bias = truth[winner.index], (winner.selection_bias or {}).get(name, 0)
    leads = [(truth[rival.index] - own, rival) for rival in result.runners_up]
    stakes = [at_stake(rival) for rival in result.contenders]
    most = None if None in stakes or not result.can_tell else max(stakes, default=0)
    gain = truth[baseline.index] - truth[baseline.rival]
    fresh, verdict = winner.confirmation, baseline.verdict
    compared = baseline.rival != baseline.index
    return {
        "mean": _covers(_ends(result, winner.mean, winner.interval), own, bias),
        "fresh mean": fresh and _covers(_ends(result, fresh.mean, fresh.interval), own),
        "gain": _covers(compared and _ends(result, baseline.gain, baseline.gain_interval), gain),
        "better": {"better": gain > 0, "keep": gain < 0}.get(verdict) if compared else None,
        "behind by": _covers(leads[0][1].behind.ends, leads[0][0]),
        "at stake": None if most is None else all(-lead <= most + 1e-9 for lead, _ in leads),
    }


def of_limit(result: Any, name: str, truth: Any, limit: float) -> Claims:
    """Judge the claims of a run that limits the output."""

    def verdict(design: Any) -> bool | None:
        within = bool(design and truth[design.index] <= limit)
        return {"yes": within, "no": not within}.get(design and design.feasible)

    winner = result.selected
    own, bias = winner.outputs[name], (winner.selection_bias or {}).get(name, 0)
    verdicts = [verdict(x) for x in (winner, result.surely_feasible, result.baseline)]
    return {
        "limited mean": _covers(_ends(result, **own), truth[winner.index], bias),
        "limit": None if verdicts == [None] * 3 else False not in verdicts,
    }


def of_scenario(result: Any, truth: Any, limit: float | None) -> Claims:
    """Judge the claims about the scenario, and --until-sure's."""
    (scenario,), index = result.scenarios, result.selected.index
    if limit:
        own, today = (scenario[who]["feasible"] for who in ("selected", "baseline"))
        said = [(x, truth[row] <= limit) for x, row in ((own, index), (today, BASELINE))]
        verdicts = [(x == "yes") == within for x, within in said if x != "unsure"]
        return {"scenario limit": all(verdicts) if verdicts else None}
    gain = index != BASELINE and scenario["gain_interval"]
    return {
        "scenario mean": _covers(scenario["selected"]["interval"], truth[index]),
        "scenario gain": _covers(gain, truth[BASELINE] - truth[index]),
    } | ({"sure": index == 0 if result.is_sure else None} if result.settings["until_sure"] else {})


def claims_of(kind: str, procedure: str, budget: int, seed: int) -> Claims:
    options = PROCEDURES.get(procedure, {"until_sure": True, "delta": DELTA * kind_of(kind).usual})
    options = options | {"budget": budget, "seed": seed, "baseline": BASELINE}
    if is_further := (kind, procedure, budget) in FURTHER:
        options["scenarios"] = {"busy": {"scale": BUSY}}
    name, limit, found = kind_of(kind).name, limit_of(kind), {}
    if result := run(kind, False, **options):
        found |= of_objective(result, name, true_means(kind))
        found |= of_scenario(result, true_means(kind, BUSY), None) if is_further else {}
    if procedure != "efg++" and (result := run(kind, True, **options)):  # which takes no limit
        found |= of_limit(result, name, true_means(kind), limit)
        found |= of_scenario(result, true_means(kind, BUSY), limit) if is_further else {}
    return found


def rates(kind: str, procedure: str, budget: int, seeds: range) -> dict[str, tuple[float, float]]:
    """Return the shares of the runs in which each claim is false, and is declined."""
    runs = [claims_of(kind, procedure, budget, seed) for seed in seeds]
    said = {
        claim: [found[claim] for found in runs if claim in found] for claim in max(runs, key=len)
    }
    return {
        claim: (np.mean([x is not None and not x for x in own]), own.count(None) / len(own))
        for claim, own in said.items()
    }


def cells(every: bool) -> Iterator[tuple[str, str, int]]:
    """Yield all combinations, or each kind once with each procedure, at budgets that take turns."""
    for (place, kind), (turn, procedure) in itertools.product(
        enumerate(KINDS), enumerate(PROCEDURES)
    ):
        budgets = {BUDGETS[(place + turn) % len(BUDGETS)]}
        if procedure == "guided":  # whose fits take long
            budgets = {FOR_GUIDED[kind]} if kind in FOR_GUIDED else set()
        budgets |= {BUDGETS[0]} if procedure == "adaptive" else set()
        yield from ((kind, procedure, budget) for budget in (BUDGETS if every else sorted(budgets)))
    yield from FURTHER


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="*", default=[*KINDS, *SUMMARIES])
    parser.add_argument("--procedures", nargs="*", default=[*PROCEDURES, "until sure"])
    parser.add_argument("--budgets", nargs="*", type=int)
    parser.add_argument("--all", action="store_true", help="every procedure at every budget")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    given = parser.parse_args()
    warnings.simplefilter("ignore", mpi_rs.ResultWarning)
    print("The percent of runs in which a claim is false, and in brackets declined.")
    for cell in cells(given.all):
        wanted = given.kinds, given.procedures, given.budgets or cell[2:]
        if not all(part in parts for part, parts in zip(cell, wanted, strict=True)):
            continue
        found = rates(*cell, range(given.seed, given.seed + given.replications))
        said = (
            f"{claim} {100 * false:.1f} ({100 * no:.0f})" for claim, (false, no) in found.items()
        )
        print("{:<15}{:<15}{:>6}".format(*cell), *said, sep="  ", flush=True)


if __name__ == "__main__":
    main()
