"""Each table and figure of Li, Fan and Hong that comes from an experiment."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from typing import Any

from . import derived
from .derived import FLOW_LINES
from .points import Case, Experiment

#: Gives an experiment's cases for a number of workers.
Cases = Callable[[int], Iterable[Case]]
#: Gives the text of --problem for a number of designs.
ProblemOfSize = Callable[[int], str]

CONFIGURATIONS = ("sc-cv", "em-cv", "em-iv", "em-dv")
COMPARED = ("fbkt", "fbkt-seeding", "sh", "modified-sh", "efg", "efg+")
EXPLORE_80: dict[str, Any] = {"greedy_share": 0.2}
EXPLORATION_SHARES = (0.005, 0.025, 0.05, *(n / 10 for n in range(1, 10)), 0.95, 0.99, 1)
PHASES = ("seeding", "exploration", "greedy")


def powers(first: int, last: int) -> list[int]:
    return [2**power for power in range(first, last + 1)]


def named(*names: str) -> dict[str, ProblemOfSize]:
    def problem(name: str) -> ProblemOfSize:
        return lambda k: f"{name}:k={k}"

    return {name: problem(name) for name in names}


def spreads(*widths: str) -> dict[str, ProblemOfSize]:
    """Return problems whose means are spread so wide: a number, "sqrt(k)" or "0.1k"."""

    def problem(width: str) -> ProblemOfSize:
        if width == "sqrt(k)":
            return lambda k: f"spread:k={k},width={math.sqrt(k)}"
        if width == "0.1k":
            return lambda k: f"spread:k={k},width={k / 10}"
        return lambda k: f"spread:k={k},width={width}"

    return {f"width {width}": problem(width) for width in widths}


def against_k(
    problems: Mapping[str, ProblemOfSize],
    procedures: Iterable[str],
    sizes: list[int],
    *,
    panel_by_procedure: bool = False,
    **options: Any,
) -> Cases:
    def cases(workers: int) -> Iterator[Case]:
        for label, procedure, k in product(problems, procedures, sizes):
            cell = {"problem": problems[label](k), "procedure": procedure, **options}
            if panel_by_procedure:
                yield Case(panel=procedure, series=label, x=k, k=k, options=cell)
            else:
                yield Case(panel=label, series=procedure, x=k, k=k, options=cell)

    return cases


def against_budget(*names: str) -> Cases:
    """Return cases for growing budgets. The authors spread the means over 1.5 here, not 1."""

    def cases(workers: int) -> Iterator[Case]:
        for name, procedure, c in product(names, ("greedy", "efg"), range(100, 801, 100)):
            problem = f"{name}:k=8192"
            if name != "sc-cv":
                problem += ",width=1.5"
            cell = {"problem": problem, "procedure": procedure, "c": c, **EXPLORE_80}
            yield Case(panel=name, series=procedure, x=c, k=8192, options=cell)

    return cases


def against_share(names: Iterable[str], sizes: list[int], shares: Iterable[float]) -> Cases:
    def cases(workers: int) -> Iterator[Case]:
        for name, k, p in product(names, sizes, shares):
            cell = {"problem": f"{name}:k={k}", "procedure": "efg", "greedy_share": round(1 - p, 9)}
            yield Case(panel=name, series=f"k={k}", x=p, k=k, options=cell | {"c": 200})

    return cases


def on_flow_lines(workers: int) -> Iterator[Case]:
    for (k, problem), procedure, c in product(FLOW_LINES.items(), COMPARED, (30, 50, 100, 200)):
        if procedure != "modified-sh" or c >= 81:
            cell = {"problem": problem, "procedure": procedure, "c": c}
            yield Case(panel=f"k={k}", series=procedure, x=c, k=k, options=cell)


def in_parallel(k: int, procedures: Iterable[str], batches: Iterable[int], delay: int = 0) -> Cases:
    """Return the cases of one row of the paper's table: that for this job's number of workers."""

    def cases(workers: int) -> Iterator[Case]:
        for procedure, z in product(procedures, batches):
            cell = {"problem": f"{FLOW_LINES[k]},delay={delay}", "procedure": procedure, "batch": z}
            yield Case(panel=f"k={k}", series=f"{procedure} z={z}", x=workers, k=k, options=cell)

    return cases


def timed(title: str, cases: Cases, *metrics: str, replications: int = 300) -> Experiment:
    return Experiment(
        title,
        cases,
        axis="workers",
        metrics=metrics,
        replications=replications,
        sequential=True,
        rounding=0.005,
    )


def good_designs(count: Callable[[int], float]) -> ProblemOfSize:
    return lambda k: f"many-good:k={k},good={math.ceil(count(k))}"


_ALLOCATION = against_k(
    spreads("0", "2", "0.1k"), ["efg"], powers(2, 16), panel_by_procedure=True, **EXPLORE_80
)
_OVERALL = ("pcs", "pgs", "wall_seconds", "utilization")

EXPERIMENTS = {
    "figure-1": Experiment(
        "greedy against OCBA",
        against_k(
            {"sc-cv": lambda k: f"sc-cv:k={k},sigma=0.5"}, ["ocba-oracle", "greedy"], powers(2, 12)
        ),
    ),
    "figure-3": Experiment(
        "greedy, EFG and equal allocation as k grows",
        against_k(named(*CONFIGURATIONS), ["ea", "efg", "greedy"], powers(2, 16), **EXPLORE_80),
        derive=derived.with_limits,
    ),
    "figure-4": Experiment("PCS as the budget grows", against_budget("sc-cv", "em-cv"), axis="c"),
    "figure-5": Experiment(
        "EFG's exploration share",
        against_share(["sc-cv", "em-cv"], [8192], EXPLORATION_SHARES),
        axis="p",
    ),
    "table-1": Experiment("the four flow lines", compute=derived.flow_line_facts, rounding=5e-5),
    "table-2": Experiment(
        "PCS and PGS on the flow lines (Tables 2 and 3)",
        on_flow_lines,
        axis="c",
        metrics=("pcs", "pgs"),
        replications=500,
        rounding=0.005,
    ),
    "figure-ec1": Experiment(
        "Figure 4 with unequal variances", against_budget("em-iv", "em-dv"), axis="c"
    ),
    "figure-ec2": Experiment(
        "Figure 5 with unequal variances",
        against_share(["em-iv", "em-dv"], [8192], EXPLORATION_SHARES),
        axis="p",
    ),
    "figure-ec3": Experiment(
        "the slippage configuration is least favourable",
        against_k(
            spreads("0", "0.2", "2", "sqrt(k)", "0.1k"),
            ["greedy", "efg"],
            powers(2, 16),
            panel_by_procedure=True,
            **EXPLORE_80,
        ),
    ),
    "figure-ec4": Experiment(
        "the near-optimal range of the exploration share",
        against_share(CONFIGURATIONS, powers(3, 14), [n / 50 for n in range(51)]),
        replications=2000,
        derive=derived.near_optimal_shares,
    ),
    "figure-ec5": Experiment(
        "six procedures on bounded means",
        against_k(named("em-iv", "em-dv"), COMPARED, powers(11, 16)),
    ),
    "figure-ec6": Experiment("EFG as the means spread", _ALLOCATION),
    "figure-ec7": Experiment(
        "which rivals the greedy phase samples",
        _ALLOCATION,
        metrics=("rivals_share", "rivals_worst_true_mean"),
    ),
    "figure-ec8": Experiment(
        "how the greedy budget is shared",
        _ALLOCATION,
        metrics=("rivals_mean_count", "best_share_of_greedy"),
    ),
    "figure-ec9": Experiment(
        "EFG against EFG+ on progressively worse means",
        lambda workers: [
            *against_k(spreads("0.1k"), ["efg"], powers(2, 16), **EXPLORE_80)(workers),
            *against_k(spreads("0.1k"), ["efg+"], powers(2, 16))(workers),
        ],
    ),
    "figure-ec10": Experiment("the means of Normal-CV", compute=derived.random_means("normal-cv")),
    "figure-ec11": Experiment("the means of Beta-CV", compute=derived.random_means("beta-cv")),
    "figure-ec12": Experiment(
        "EFG against equal allocation on Normal-CV",
        against_k(named("normal-cv"), ["ea", "efg"], powers(3, 16)),
        metrics=("pcs", "pgs"),
    ),
    "figure-ec13": Experiment(
        "EFG against equal allocation on Beta-CV",
        against_k(named("beta-cv"), ["ea", "efg"], powers(3, 16)),
        metrics=("pcs", "pgs"),
    ),
    "figure-ec14": Experiment(
        "PGS as the number of good designs, g(k), grows",
        against_k(
            {
                "g = 0.05k": good_designs(lambda k: k / 20),
                "g = 0.5 sqrt(k)": good_designs(lambda k: math.sqrt(k) / 2),
            },
            ["efg"],
            powers(3, 16),
            panel_by_procedure=True,
        ),
        metrics=("pgs",),
        replications=2000,
    ),
    "table-ec1": timed("EFG++ in parallel", in_parallel(11774, ["efg++"], [1]), *_OVERALL),
    "table-ec2": timed(
        "EFG++'s time by phase",
        in_parallel(11774, ["efg++"], [1]),
        *(f"{phase}_wall_seconds" for phase in PHASES),
    ),
    "table-ec3": timed(
        "EFG++'s batch size",
        in_parallel(11774, ["efg++"], [1, 10]),
        *_OVERALL,
        "greedy_wall_seconds",
    ),
    "table-ec4": timed(
        "asynchronous EFG++", in_parallel(11774, ["async-efg++"], [1, 10]), *_OVERALL
    ),
    "table-ec5": timed(
        "utilisation by phase with random simulation times",
        in_parallel(41624, ["efg++", "async-efg++"], [1, 10], delay=1),
        *(f"{phase}_utilization" for phase in PHASES),
        replications=10,
    ),
}
ALIASES = {"table-3": "table-2"}
