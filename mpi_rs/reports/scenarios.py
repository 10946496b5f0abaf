"""What the summary and the page say of a run's scenarios."""

from typing import Any

from ..results.naming import label_of
from ..results.run import Run, objective_of
from .details import figure
from .formatting import estimate, printable

_VERDICTS = {"yes": "yes", "no": "NO", "unsure": "can't tell", None: ""}


def designs_of(run: Run, scenario: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Return each design's part of a scenario, with what a reader calls it."""
    several = len(scenario["top"]) > 1
    found = [(f"selected{f' {n + 1}' * several}", x) for n, x in enumerate(scenario["top"])]
    is_selected = run.baseline and run.baseline.index == run.top[0].index
    return found + [("baseline", scenario["baseline"])] * bool(
        scenario["baseline"] and not is_selected
    )


def heading(run: Run) -> str:
    count = max(scenario["selected"]["count"] for scenario in run.scenarios)
    return f"Scenarios, on {count:,} fresh observations of each design:"


def rows(run: Run) -> list[list[str]]:
    objective = objective_of(run)
    limited = [x for x in dict.fromkeys(limit.output for limit in run.limits) if x != objective]
    names = [label_of(run, name) for name in (objective, *limited)]
    table = [["scenario", "design", *names, "within limits", "gain", "failures"]]
    for scenario in run.scenarios:
        changes = ", ".join(f"{name}={value}" for name, value in scenario["arguments"].items())
        title = f"{scenario['name']} ({changes})" if len(changes) <= 24 else scenario["name"]
        designs = designs_of(run, scenario)
        gain = estimate(scenario["gain"], scenario["gain_interval"]) * (
            designs[-1][0] == "baseline"
        )
        for who, own in designs:
            entries = own["outputs"] | {objective: own}
            cells = [
                figure(run, name, entries[name]["mean"], entries[name]["interval"])
                if name in entries
                else "-"
                for name in (objective, *limited)
            ]
            failures = f"{own['failures']:,}" * bool(own["failures"])
            table.append([title, who, *cells, _VERDICTS[own["feasible"]], gain, failures])
            title = gain = ""
    used = [place for place in range(len(table[0])) if any(row[place] for row in table[1:])]
    return [[row[place] for place in used] for row in table]


def sentences(run: Run) -> list[str]:
    """Name the scenarios in which the winner is shown to break a limit, or to lose."""
    broken = [x["name"] for x in run.scenarios if x["selected"]["feasible"] == "no"]
    lost = [x["name"] for x in run.scenarios if x["gain_interval"] and x["gain_interval"][1] < 0]
    fault = "breaks a limit" if run.limits else "fails"
    said = [f"The selected design {fault} in: {', '.join(broken)}."] * bool(broken)
    said += [
        f"The baseline has the better {label_of(run, objective_of(run))} in: {', '.join(lost)}."
    ] * bool(lost)
    return [printable(" ".join(said))] * bool(said)
