"""The charts of a run's scenarios."""

from ..results.naming import label_of
from ..results.run import Run, objective_of
from . import charts
from .charts import BASELINE, OVER, WINNER, Row
from .panels import Panel
from .scenarios import designs_of

MOST_CHARTED = 15


def panels(run: Run) -> list[Panel]:
    """Chart the objective, and each limited output beside its limit."""
    objective, found = objective_of(run), []
    bounds = {objective: None} | {limit.output: limit for limit in run.limits}
    for name, limit in bounds.items() if run.scenarios else ():
        lines = []
        for scenario in run.scenarios[:MOST_CHARTED]:
            for who, own in designs_of(run, scenario):
                output = own if name == objective else own["outputs"].get(name)
                if output and output["mean"] is not None:
                    is_over = limit and limit.sign * (output["mean"] - limit.bound) > 0
                    colour = OVER if is_over else BASELINE if who == "baseline" else WINNER
                    title = f"{charts.shortened(scenario['name'], charts.LONGEST_NAME - 12)}: {who}"
                    lines.append(Row(title, output["mean"], output["interval"], colour))
        is_fixed = name in run.noise_free and len({line.value for line in lines}) <= 2
        if lines and not is_fixed:
            chart = charts.intervals(lines, label_of(run, name), limit and limit.bound)
            note = "A line is a 95% interval." + " The upright line is the limit." * bool(limit)
            found.append(Panel(f"{label_of(run, name)} in each scenario", chart, note))
    return found
