"""Three well-known rules for `choices.py`, each on separate and on shared random numbers.

Top-two Thompson sampling (Russo, 2020) and the knowledge gradient (Frazier, Powell and Dayanik,
2008) take the designs of a table as unrelated and normal, and have no form for limits. Their prior
is fitted to the first observations. Optuna's default sampler, which is imported only if it is asked
for, gets trials that each average several observations, and a last race among its best trials.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

from mpi_rs.options.outputs import read_limits

from .choice_problems import Problem, Table, unshared_uniform

STEPS = 1000  # batches, in place of one observation at a time
POOLED = 4  # the weight of the other designs in a design's variance, in observations
TRIALS = 150
RACE_SHARE = 0.25
RACED = 10  # trials


class Draws:
    """Stands in for a vectorised model's generator, with a row for each of these seeds."""

    def __init__(self, seeds: Any) -> None:
        self.seeds = seeds
        self._calls = 0

    def random(self) -> Any:
        self._calls += 1
        return unshared_uniform(self, np.full(len(self.seeds), 1e6 + self._calls))

    def normal(self, mean: float = 0, deviation: float = 1) -> Any:
        return mean + deviation * ndtri(self.random())

    def poisson(self, mean: float) -> Any:
        return np.searchsorted(poisson.cdf(np.arange(10 * mean), mean), self.random())


class Days:
    """The seeds of one run. If they are shared, observation n of every design has the same."""

    def __init__(self, problem: Problem, seed: int, is_shared: bool) -> None:
        self.rng = np.random.default_rng(seed)
        self._problem = problem
        self._shared = self._new_seeds(2 * problem.budget) if is_shared else None

    def _new_seeds(self, count: int) -> Any:
        return self.rng.integers(2**63, size=count, dtype=np.uint64)

    def observe(self, designs: Table, numbers: Any) -> Any:
        seeds = self._new_seeds(len(numbers)) if self._shared is None else self._shared[numbers]
        return self._problem.simulate(designs, Draws(seeds))


def thompson_picks(means: Any, errors: Any, top: int, size: int, rng: Any) -> Any:
    """Each pick is a leader or a challenger, on which two draws from the posterior disagree."""
    hopeful = np.argsort(-(means + 3 * errors))[: 100 + top]
    draws = rng.normal(means[hopeful], errors[hopeful], (2 * size + 30, len(hopeful)))
    is_top = draws >= np.partition(draws, -top, axis=1)[:, [-top]]
    differs = is_top[:-1] != is_top[1:]
    differs = differs[differs.any(axis=1)][:size]
    if not len(differs):  # the posterior is all but sure, so the nearest challenger is taken
        order = np.argsort(-means)
        last, rivals = order[top - 1], order[top:]
        distances = (means[last] - means[rivals]) / np.hypot(errors[last], errors[rivals])
        return np.array([last, rivals[distances.argmin()]])[:size]
    return hopeful[(differs * rng.random(differs.shape)).argmax(axis=1)]


def gradient_picks(means: Any, errors: Any, noise: Any, top: int, size: int) -> Any:
    """Return the designs whose next observation is expected to improve the answer most."""
    ordered = np.sort(means)
    to_beat = np.where(means >= ordered[-top], ordered[-top - 1], ordered[-top])
    change = errors**2 / np.sqrt(errors**2 + noise)
    z = np.minimum(np.abs(means - to_beat) / change, 1e3)
    # The logarithm of change * (φ(z) - z Φ(-z)), with the usual approximation far out.
    near = np.minimum(z, 5)
    exact = np.log(np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi) - near * ndtr(-near))
    far = -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * (z**2 + 3))
    return np.argsort(-np.log(change) - np.where(z < 5, exact, far))[:size]


def bayesian(rule: str, is_shared: bool, problem: Problem, seed: int) -> float | None:
    designs = problem.designs
    if not isinstance(designs, dict) or "subject_to" in problem.options:
        return None
    k = len(next(iter(designs.values())))
    if problem.budget < 2 * k:
        return None
    top = problem.options.get("top", 1)
    days = Days(problem, seed, is_shared)
    counts = np.zeros(k, int)
    sums, squares = np.zeros((2, k))

    def sample(picks: Any) -> None:
        picks = np.sort(picks)
        numbers = counts[picks] + np.arange(len(picks)) - np.searchsorted(picks, picks)
        values = days.observe({name: column[picks] for name, column in designs.items()}, numbers)
        np.add.at(counts, picks, 1)
        np.add.at(sums, picks, values)
        np.add.at(squares, picks, values**2)

    def variances() -> Any:
        within = (squares - sums**2 / counts).clip(0)
        usual = max(within.sum() / (counts - 1).sum(), 1e-12)
        return (within + POOLED * usual) / (counts - 1 + POOLED)

    first = max(2, problem.budget // (10 * k))
    sample(np.repeat(np.arange(k), first))
    prior_mean = (sums / counts).mean()
    prior_variance = max((sums / counts).var(), variances().mean() / first)

    def posterior() -> tuple[Any, Any]:
        precisions = 1 / prior_variance + counts / variances()
        return (prior_mean / prior_variance + sums / variances()) / precisions, precisions**-0.5

    while left := problem.budget - counts.sum():
        size = min(left, max(2, problem.budget // STEPS))
        if rule == "thompson":
            sample(thompson_picks(*posterior(), top, size, days.rng))
        else:
            sample(gradient_picks(*posterior(), variances(), top, size))
    chosen = np.argsort(-posterior()[0])[:top]
    return problem.shortfall_of({name: column[chosen] for name, column in designs.items()})


def with_optuna(is_shared: bool, problem: Problem, seed: int) -> float:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    days = Days(problem, seed, is_shared)
    limits = read_limits(problem.options.get("subject_to", []))
    top = problem.options.get("top", 1)
    each = max(1, int((1 - RACE_SHARE) * problem.budget / TRIALS))

    def judge(design: dict[str, Any], numbers: Any) -> tuple[float, list[float]]:
        """Return the mean of the objective, and the amounts over the limits."""
        columns = {name: np.full(len(numbers), value) for name, value in design.items()}
        outputs = days.observe(columns, numbers)
        if not limits:
            return outputs.mean(), []
        excesses = [x.sign * (outputs[x.output].mean() - x.bound) for x in limits]
        return outputs[problem.options["objective"]].mean(), excesses

    def objective(trial: Any) -> float:
        mean, excesses = judge(_suggest(trial, problem), np.arange(each))
        trial.set_user_attr("excesses", excesses)
        for limit, excess in zip(limits, excesses, strict=True):
            trial.set_constraint(limit.output, excess)
        return mean

    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(sampler=sampler, direction="maximize")
    study.optimize(objective, TRIALS)

    def merit(mean: float, excesses: list[float]) -> tuple[float, float]:
        return -max([0, *excesses]), mean

    trials = sorted(study.trials, key=lambda x: merit(x.value, x.user_attrs["excesses"]))[::-1]
    finalists = list({str(trial.params): trial.params for trial in trials}.values())[:RACED]
    numbers = each + np.arange((problem.budget - each * TRIALS) // len(finalists))
    finalists.sort(key=lambda design: merit(*judge(design, numbers)), reverse=True)
    chosen = {name: np.array([one[name] for one in finalists[:top]]) for name in finalists[0]}
    return problem.shortfall_of(chosen)


def _suggest(trial: Any, problem: Problem) -> dict[str, Any]:
    """Every table here is a full grid of whole numbers, and every space is a unit cube."""
    if not isinstance(problem.designs, dict):
        return {name: trial.suggest_float(name, 0, 1) for name in problem.factors}
    columns = problem.designs.items()
    return {name: trial.suggest_int(name, column.min(), column.max()) for name, column in columns}


RULES = {
    "thompson": partial(bayesian, "thompson"),
    "gradient": partial(bayesian, "gradient"),
    "optuna": with_optuna,
}
PEERS: dict[str, Callable[[Problem, int], float | None]] = {
    f"{name}{suffix}": partial(rule, bool(suffix))
    for name, rule in RULES.items()
    for suffix in ("", " shared")
}
