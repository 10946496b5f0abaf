"""Builds the problem that a run's options name."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..errors import InputError, unknown
from ..options.groups import HEADLINE_PROBLEM, ModelOptions, TableOptions
from ..options.settings import PROGRAM_OPTIONS, as_flag, read_value
from ..options.values import not_negative, real, whole
from .builtin import normal
from .builtin.flowline import FlowLine
from .builtin.inventory import Inventory
from .problem import Demands, Problem

if TYPE_CHECKING:
    from .user_problem import UserProblem

_FOR_OWN_MODELS = ("designs", "true_mean", "arguments", "scenarios", "isolate", *PROGRAM_OPTIONS)
MOST_DESIGNS = 100_000_000

# Each key has a reader and a default; None means that it must be given.
_Keys = dict[str, tuple[Callable[[Any], Any], Any]]
_K: _Keys = {"k": (whole(1), None)}
_SPACED: _Keys = {**_K, "width": (not_negative, 1)}
_FLOW_LINE: _Keys = {
    "s1": (whole(3, 10**6), 30),
    "s2": (whole(2, 10**6), 30),
    "warmup": (whole(0, 10**9), 1000),
    "jobs": (whole(1, 10**9), 50),
    "delay": (not_negative, 0),
}

BUILT_IN: dict[str, tuple[Callable[..., Problem], _Keys]] = {
    "flowline": (FlowLine, _FLOW_LINE),
    "inventory": (
        Inventory,
        {
            "size": (whole(1, 1000), 100),
            "periods": (whole(1, 10**4), 30),
            "demand": (real("a mean above 0, up to 10,000", lambda x: 0 < x <= 1e4), 25),
        },
    ),
    "sc-cv": (normal.Slippage, {**_K, "gap": (not_negative, 0.1), "sigma": (not_negative, 1)}),
    "em-cv": (normal.EquallySpaced, _SPACED),
    "em-iv": (normal.IncreasingVariances, _SPACED),
    "em-dv": (normal.DecreasingVariances, _SPACED),
    "spread": (normal.Spread, _SPACED),
    "normal-cv": (normal.NormalMeans, _K),
    "beta-cv": (normal.BetaMeans, _K),
    "many-good": (normal.ManyGood, {**_K, "good": (whole(1), None)}),
}


def built_in(text: str) -> Problem:
    """Return the problem for NAME[:key=value,...]."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in BUILT_IN:
        raise unknown("problem", name, BUILT_IN)
    build, keys = BUILT_IN[name]
    given: dict[str, Any] = {}
    for item in filter(str.strip, rest.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if key not in keys:
            raise unknown(f"key of {name}", key, keys)
        if key in given:
            raise InputError(f"the problem {text!r} gives {key} twice. Remove one.")
        given[key] = read_value(f"{name}'s {key}", value, keys[key][0])
    arguments: dict[str, Any] = {key: given.get(key, default) for key, (_, default) in keys.items()}
    for key, value in arguments.items():
        if value is None:
            raise InputError(f"the problem {text!r} needs a value for {key}, as in {key}=100.")
    problem = build(**arguments)
    if problem.k > MOST_DESIGNS:
        raise InputError(
            f"the problem {text!r} has {problem.k:,} designs. Keep to {MOST_DESIGNS:,} or fewer."
        )
    shown = [
        f"{key}={int(value) if value % 1 == 0 else value}"
        for key, value in arguments.items()
        if value != keys[key][1] or key in ("s1", "s2")
    ]
    problem.name = f"{name}:{','.join(shown)}" if shown else name
    return problem


def build_problem(
    model: ModelOptions, table: TableOptions, demands: Demands | None = None
) -> Problem:
    demands = demands or Demands()
    if model.simulator is not None or model.command is not None:
        return build_user_problem(model, table, demands)
    return _build_built_in(model, table, demands)


def build_user_problem(model: ModelOptions, table: TableOptions, demands: Demands) -> "UserProblem":
    # A run of a built-in problem starts sooner without these.
    from ..designs.load import load_designs
    from .user_problem import UserProblem, load_simulator

    if model.command and model.isolate:
        raise InputError("--isolate is for a --simulator. Remove it.")
    for name in PROGRAM_OPTIONS:
        if getattr(model, name) and not model.command:
            raise InputError(f"{as_flag(name)} is for a --command. Remove it.")
    function = load_simulator(model.simulator, model)  # before a long table is read
    as_written = bool(model.command) and demands.cells_as_written
    designs = load_designs(table, as_written, demands.first_designs)
    return UserProblem(designs, model, function, table, demands)


def _build_built_in(model: ModelOptions, table: TableOptions, demands: Demands) -> Problem:
    problem = built_in(model.problem or HEADLINE_PROBLEM)
    is_derived = bool(model.define or demands.summaries)
    refused = list(_FOR_OWN_MODELS)
    if not (problem.choices or is_derived):
        refused.append("objective")
    given = vars(model) | vars(table)
    for name in refused:
        if given[name] is not None and given[name] is not False:
            raise InputError(
                f"{as_flag(name)} is for your own model. Add --simulator or --command, "
                "or remove it."
            )
    if is_derived:
        from .builtin.derived import Derived

        return Derived(problem, model, demands)
    problem.demands = demands
    problem.summarizes &= not demands.observations
    for name in demands.outputs:
        if name not in problem.choices:
            raise unknown(
                "output in --subject-to or --trade-off",
                name,
                problem.choices or ["(this problem has only its objective)"],
            )
    if model.objective and problem.choices:
        if model.objective not in problem.choices:
            raise unknown("--objective", model.objective, problem.choices)
        problem.chosen = problem.choices.index(model.objective)
    return problem


def minimizes_by_default(model: ModelOptions) -> bool:
    name = (model.problem or "").partition(":")[0].strip()
    if name not in BUILT_IN:
        return False
    build, _ = BUILT_IN[name]
    return getattr(build, "minimizes", False)
