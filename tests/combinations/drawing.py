"""Draws a run at random: a model, its designs, and a combination of options that fits them."""

import json
import random
import re
from dataclasses import dataclass, field
from pathlib import Path

import odd_model
import openpyxl

from mpi_rs.procedures import PROCEDURES

MODEL = odd_model.__file__
# It prints a line of JSON, from the design and the seed in its arguments, input or folder.
PROGRAM = """if [ "$1" ]; then x=$1 seed=$2; elif [ -e deck ]; then read x seed < deck; fi
answer() { echo "{\\"gain\\": $x.$seed, \\"wait\\": $((seed % 5)), \\"late\\": $((seed % 2))}"; }
if [ "$x" ]; then answer | tee answer.json; exit; fi
while read line; do x=${line#*x\\": }; x=${x%%[,\\}]*}
    seed=${line##* }; seed=${seed%\\}}; answer; done
"""
REAL, WHOLE = "{ from = 0.0, to = 6.0 }", "{ from = 0, to = 6 }"
SPACES = [
    {"x": WHOLE},
    {"x": WHOLE, "y": "{ from = -1.0, to = 1.0, step = 0.5 }", "rule": '["a", "b"]'},
    {"x": REAL},
    {"x": REAL, "y": "{ from = -1.0, to = 1.0 }"},
    {"x": WHOLE, "y": "{ from = 0.001, to = 1.0, log = true }", "rule": '["a", "b", "c"]'},
    {"x": REAL, "y": """{ from = -1.0, to = 1.0, when = "rule == 'b'" }""", "rule": '["a", "b"]'},
    {"x": WHOLE, "y": '{ levels = [-1, 0.25, 0.5], when = "x > 0" }'},
]
# Each constraint, and what it says of x and y. Those from the sixth on need y.
CONSTRAINTS = [(None, lambda x, y: True)] * 2 + [
    ("x <= 4", lambda x, y: x <= 4),
    ("x * x >= 2", lambda x, y: x * x >= 2),
    ("x == 0 or x >= 2", lambda x, y: x == 0 or x >= 2),
    ("x + y <= 3", lambda x, y: x + y <= 3.001),
    ("(x > 0) + (y > 0) <= 1", lambda x, y: x <= 0 or y <= 0),
]
LIMITS = [["wait <= 1"], ["late <= 0.3"], ["wait <= 2", "late <= 0.4"], ["wait <= -1e120"]]
GOALS = ["gain:max,wait:min", "gain:min,late:min", "wait:min,gain:max,late:max"]
DEFINITIONS = {"cost": "10 * x + 1", "net": "gain - cost / 50", "slow": "wait > 1"}
SCENARIOS = [
    {"the same": {"shift": 0}},
    {"worse": {"shift": 2}, "<odd> one": {"kind": "rare", "trouble": "infeasible region"}},
]


@dataclass
class Case:
    """One run, and what is then done with it."""

    command: str = "run"
    #: The options that name the model and its designs, and all the others.
    model: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    #: Workers on a virtual clock, or 0 for none.
    virtual_workers: int = 0
    #: Threads of an executor, on which the run is repeated; or 0 for none.
    threads: int = 0
    #: After how many looks at the clock the run is asked to stop, if it is.
    stop_after: int | None = None
    #: The options of a run that continues it, if one does.
    more: dict | None = None
    #: In a space: says whether a design is inside it.
    inside: object = None


class Dice(random.Random):
    def chance(self, share):
        return self.random() < share

    def some(self, share, **choices):
        """Return each option with this chance, with one of its values."""
        return {name: self.choice(values) for name, values in choices.items() if self.chance(share)}


def draw(seed):
    """Return a case, and write the files that it needs into the working folder."""
    dice, case = Dice(seed), Case()
    case.command = "study" if dice.chance(0.05) else "run"
    source = dice.choices(["function", "built in", "program"], [85, 9, 6])[0]
    if source == "built in":
        problems = ["sc-cv:k=2", "em-dv:k=30", "flowline:s1=5,s2=4,warmup=20", "inventory:size=4"]
        case.model = {"problem": dice.choice(problems)}
    elif source == "program":
        case.model = _program(dice) | _table(dice, dice.choice([1, 3]), case.command)
    else:
        troubles = dice.choices(odd_model.TROUBLES, [12, 3, 3, 3, 1])
        arguments = {"kind": dice.choice(["normal", *odd_model.KINDS]), "trouble": troubles[0]}
        case.model = {"simulator": f"{MODEL}:simulate", "arguments": arguments}
        if case.command == "run" and dice.chance(0.45):
            case.model["config"], case.inside = _space(dice)
        else:
            case.model |= _table(dice, dice.choice([1, 2, 3, 7, 7, 30, 90]), case.command)
    case.options = _goal(dice, case, source) | {"seed": seed}
    case.options |= _procedure(dice, case, source)
    case.options |= _job(dice, case, source)
    if case.command == "run" and source != "program":
        case.stop_after = int(10 ** dice.uniform(0, 1.7)) if dice.chance(0.25) else None
        case.more = _more(dice, case) if dice.chance(0.3) else None
    if case.command == "run" and source == "function" and dice.chance(0.3):
        case.options |= _start(dice, case)
    if source != "built in" and dice.chance(0.2):
        _define(dice, case.options)
    if source == "function" and dice.chance(0.25):
        _summarise(dice, case.options)
    if case.command == "run" and source == "function" and dice.chance(0.15):
        case.options["scenarios"] = dice.choice(SCENARIOS)
        case.more = dice.choice([case.more, {"scenarios": dice.choice(SCENARIOS)}])
    if case.options.get("procedure") in ("adaptive", "guided", "auto", None) and dice.chance(0.3):
        _until_sure(dice, case)
    if case.command == "run" and dice.chance(0.2):
        case.threads = dice.choice([1, 2, 7])
    return case


def _define(dice, options):
    options["define"] = DEFINITIONS
    if "trade_off" in options:
        options |= dice.some(0.5, trade_off=["cost:min,gain:max", "net:max,slow:min"])
    elif "subject_to" in options:
        options |= dice.some(0.8, objective=["cost", "cost", "net"])
        options |= dice.some(0.4, subject_to=[["slow <= 0.4"], ["cost <= 25", "late <= 0.4"]])
    else:
        options["objective"] = "net"


def _summarise(dice, options):
    """Put percentiles and ratios in the place of some means, and allow for their larger samples."""

    def summary(found):
        forms = ["{}", "p80({})", "p10({})", "p50({})", "ratio({}, luck)", "ratio({}, late)"]
        return dice.choice(forms).format(found[0])

    for name in options.keys() & {"budget", "budget_per_design"}:
        options[name] *= dice.choice([1, 5, 5]) if options.get("procedure") != "guided" else 2
    for name in ("objective", "trade_off", "subject_to"):
        if name in options:
            text = re.sub("gain|wait|late|net", summary, json.dumps(options[name]))
            options[name] = json.loads(text)


def _until_sure(dice, case):
    options, kind = case.options, case.model.get("arguments", {}).get("kind")
    options |= {"until_sure": True, "delta": dice.choice([0.5, 3])} | dice.some(0.2, alpha=[0.2])
    if "subject_to" in options and dice.chance(0.7):
        options["subject_to"] = [f"{limit} +/- 0.2" for limit in options["subject_to"]]
    is_soon_sure = kind in ("normal", "constant", "exact", "binary", "tiny", "whole")
    is_soon_sure &= all("+/-" in limit for limit in options.get("subject_to", ()))
    is_soon_sure &= "late)" not in str(options)  # a ratio to so rare an event has no bounds
    if is_soon_sure and options.get("procedure") in ("adaptive", "auto") and dice.chance(0.8):
        for name in ("budget", "budget_per_design"):
            options.pop(name, None)


def _start(dice, case):
    """Earlier results that have nothing to do with the model, of which some are missing."""
    if case.options.get("procedure", "auto") not in ("guided", "auto") or "sheet" in case.model:
        return {}
    rows = [["x", "y", "rule", "gain", "wait", "late"][: dice.choice([3, 4, 6, 6])]]
    for _ in range(dice.choice([1, 2, 12, 60])):
        design = [dice.randrange(8), dice.choice([0, 0.5, 1]), dice.choice("ab")]
        outputs = [dice.choice(["", 0, 1, 1, 1e9, round(dice.random(), 3)]) for _ in range(3)]
        rows.append([*design, *outputs][: len(rows[0])])
    text = "".join(";".join(map(str, row)) + "\n" for row in rows)
    Path("start.csv").write_text(text.replace(".", case.model.get("decimal", ".")))
    return {"start_from": "start.csv"}


def _table(dice, k, command):
    rows = [[x % 7, x // 7 / 4, "ab"[x % 2]] for x in range(k)]
    header, form = ["x", "y", "rule"], dice.choices(["plain", "european", "sheet"], [8, 1, 1])[0]
    options = {"true_mean": "x"} if command == "study" and dice.chance(0.5) else {}
    if form == "sheet":
        book = openpyxl.Workbook()
        sheet = book.create_sheet("designs")
        for row in [header, *rows]:
            sheet.append(row)
        book.save("designs.xlsx")
        return options | {"designs": "designs.xlsx", "sheet": "designs"}
    text = "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])
    if form == "european":
        text = "Entwürfe\n" + text.replace(",", ";").replace(".", ",")
        options |= {"encoding": "latin-1", "decimal": ",", "header_line": 2, "missing": "a"}
    Path("designs.csv").write_text(text, "latin-1")
    return options | {"designs": "designs.csv"}


def _space(dice):
    factors = dice.choice(SPACES)
    constraint, holds = dice.choice(CONSTRAINTS[: None if "y" in factors else 5])
    if constraint and "when" in factors.get("y", ""):
        constraint = constraint.replace("y", "(y or 0)")
    lines = [f"constraint = {json.dumps(constraint)}"] * bool(constraint) + ["[space]"]
    Path("run.toml").write_text("\n".join(lines + [f"{n} = {v}" for n, v in factors.items()]))

    def inside(design):
        x, y = design["x"], float(design.get("y") or 0)
        return 0 <= x <= 6 and -1 <= y <= 1 and holds(x, y) and (factors["x"] == REAL or x % 1 == 0)

    return "run.toml", inside


def _program(dice):
    Path("case").mkdir()
    for name, text in {"program.sh": PROGRAM, "deck": "{x} {seed}\n"}.items():
        Path("case", name).write_text(text)
    folder = {"command": "sh program.sh", "workdir": "case", "template": "deck"}
    patterns = {name: rf'"{name}": ([\d.]+)' for name in ("gain", "wait", "late")}
    ways = [
        {"command": "sh case/program.sh {x} {seed}", "read": patterns},
        {"command": "sh case/program.sh", "persistent": True},
        folder | {"result_file": "answer.json", "link": "program.sh"},
        folder | {"stdin": "deck"},
    ]
    return dice.choice(ways) | dice.some(0.3, success_status=[(0, 3)], largest_seed=[30000])


def _goal(dice, case, source):
    options = dice.some(0.4, crn=[True, True, False])
    if source == "built in":
        return options | dice.some(0.2, top=[2], minimize=[True])
    options |= dice.some(0.35, subject_to=LIMITS)
    if dice.chance(0.22):
        return options | {"trade_off": dice.choice(GOALS)}
    return options | {"objective": "gain"} | dice.some(0.2, top=[2, 3], minimize=[True])


def _procedure(dice, case, source):
    """Mostly one that takes the goal, since any other is refused at once."""
    names = ["adaptive"] * 5 + ["guided"] * (12 if case.inside else 5) + ["auto"] * 7 + ["ea"]
    if not {"subject_to", "trade_off"} & case.options.keys() or dice.chance(0.03):
        names += [*PROCEDURES, f"{MODEL}:top_two"][:: dice.choice([1, 2, 3])] * (not case.inside)
        names += ["efg++", "sh"]
    options = {"procedure": (name := dice.choice(names))}
    budgets = [6, 20] if source == "program" else [1, 3, 8, 20, 20, 60, 60, 200, 200, 500]
    if case.inside or name in ("guided", "auto") and dice.chance(0.6):
        options["budget"] = dice.choice(budgets)
    else:
        options["budget_per_design"] = dice.choice([2, 2.5, 4, 12, 100 if "sh" in name else 12])
    if name in ("kt", "gsp", "bi-pass"):
        options |= {"delta": 2, "first_stage": 5} | dice.some(0.5, alpha=[0.2])
        options |= {"budget_per_design": dice.choice([6, 300 if source != "program" else 6])}
    if "efg" in name:
        options |= dice.some(0.3, seeding_share=[0.4], greedy_share=[0, 0.5], groups=[1])
        options |= dice.choice([{}, {"stage": 3}, {"batch": 2}])
    if name == "guided" and source == "function" and not case.inside:
        options |= dice.some(0.15, factors=["x", "x,rule"])
    if name in ("adaptive", "guided", "auto") or dice.chance(0.03):
        options |= dice.some(0.25, asynchronous=[True])
        if case.command == "run" and source != "program" and dice.chance(0.2):
            options["time_budget"] = dice.choice(["2s", "8s", "30s"])
            for name in dice.sample(["procedure", "budget", "budget_per_design"], 2):
                options.pop(name, None)
    return options


def _job(dice, case, source):
    options = dice.some(0.08, audit=[False], stuck_after=[60], simulation_timeout=[50])
    options |= dice.some(0.08, checkpoint_every=[0.2], walltime=["1h"], overwrite=[True])
    options |= dice.some(0.8, quiet=[True]) | dice.some(0.15, retries=[1, 3])
    if "fail" in case.model.get("arguments", {}).get("trouble", "") and dice.chance(0.9):
        options["on_failure"] = dice.choice(["drop", "drop", -2, -1e9])
    timed = "time_budget" in case.options
    if source == "function" and dice.chance(0.01):
        options |= dice.choice([{"workers": 2}, {"isolate": True}])
    elif source != "program" and case.command == "run" and dice.chance(0.5) or timed:
        case.virtual_workers = dice.choice([1, 2, 3, 9, 70])
    if case.command == "study":
        return options | {"replications": 2} | dice.some(0.4, sequential=[True], part=["1/2"])
    options |= dice.some(0.7, keep_observations=[True]) | dice.some(0.15, verbose=[True])
    options |= dice.some(0.2 * ("trade_off" not in case.options), confirm=[2, 9])
    if source == "built in":
        return options | dice.some(0.3, truth=[True], baseline=[0])
    factors = [name for name in ("y", "rule") if not case.inside or f"{name} =" in _config()]
    others = "".join({"y": ",y=0.5", "rule": ",rule=b"}[name] for name in factors)
    options |= dice.some(0.3, baseline=[f"x={x}{others}" for x in (0, 2, 5, 8)])
    return options | dice.some(0.1, labels=[{"gain": "Gain <b>&", "x": "Staff"}])


def _config():
    return Path("run.toml").read_text()


def _more(dice, case):
    options = {"budget": dice.choice([1, 5, 60, 200, 200])}
    options |= dice.some(
        0.25, procedure=["adaptive", "guided", "guided", "auto", "ea"], asynchronous=[True]
    )
    options |= dice.some(0.1, confirm=[3], time_budget=["8s"])
    if "simulator" in case.model:
        options |= dice.some(0.1, subject_to=LIMITS, trade_off=GOALS, top=[2])
    return options
