"""The result of one selection."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Columns, design_at
from ..options.outputs import Limit, read_limits
from .penalties import ruled_out
from .warnings import Caveat, undermined

Interval = tuple[float, float]
_CANDIDATE_LISTS = ("top", "runners_up", "near_misses")


@dataclass
class Confirmation:
    """The statistics of fresh observations, whose 95% interval is free of selection bias."""

    mean: float
    count: int
    interval: Interval | None
    #: The `mean` and `interval` of each named output, in a run with limits or a baseline.
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass
class Lead:
    """The amount by which the last selected design looks better than a runner-up."""

    mean: float
    interval: Interval | None
    #: The number of paired differences behind it; 0 if it compares two separate means.
    pairs: int
    #: Whether the difference has no noise.
    exact: bool = False

    @property
    def ends(self) -> Interval | None:
        """The least and the most that it may be, unless the data can't tell."""
        return (self.mean, self.mean) if self.exact else self.interval


@dataclass
class Candidate:
    """A selected design or a runner-up, with its estimates."""

    index: int
    design: dict[str, Any]
    mean: float
    count: int
    #: A 95% interval, which ignores that the design was picked for looking good.
    interval: Interval | None = None
    true_mean: float | None = None
    confirmation: Confirmation | None = None
    behind: Lead | None = None
    #: The `mean` and `interval` of each named output.
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Under constraints: "yes", "no" or "unsure".
    feasible: str | None = None
    #: For the winner: how much being picked may flatter the objective and each limited output.
    selection_bias: dict[str, float] | None = None

    def as_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Candidate":
        def typed(kind: Any, values: dict[str, Any] | None) -> Any:
            if values is None:
                return None
            values = values | {"mean": math.nan} if values["mean"] is None else values  # untried
            if outputs := values.get("outputs"):
                values = values | {"outputs": {n: typed(dict, one) for n, one in outputs.items()}}
            return kind(**values | {"interval": values.get("interval") and (*values["interval"],)})

        parts = {"confirmation": Confirmation, "behind": Lead}
        return typed(cls, stored | {n: typed(kind, stored.get(n)) for n, kind in parts.items()})


@dataclass
class Comparison:
    """The baseline, and how the winner compares with it on fresh observations of both."""

    design: dict[str, Any]
    #: Its row among the run's designs, if it has one.
    index: int | None
    mean: float | None
    interval: Interval | None
    count: int
    outputs: dict[str, dict[str, Any]]
    #: Positive if the winner is better, also when minimising.
    gain: float | None
    gain_interval: Interval | None
    #: "better", "unclear" or "keep".
    verdict: str
    #: Whether it meets the limits: "yes", "no" or "unsure". One that drops out has "no".
    feasible: str | None
    #: The index of the design that it was compared with, and that design's fresh outputs.
    rival: int
    rival_outputs: dict[str, dict[str, Any]]

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Comparison":
        def typed(values: dict[str, Any]) -> dict[str, Any]:
            ends = {name: one for name, one in values.items() if name.endswith("interval")}
            return values | {name: one and tuple(one) for name, one in ends.items()}

        tables = ("outputs", "rival_outputs")
        outputs: Any = {
            key: {name: typed(one) for name, one in stored[key].items()} for key in tables
        }
        return cls(**typed(stored) | outputs)


@dataclass
class Phase:
    name: str
    observations: int
    simulated: int
    wall_seconds: float
    utilization: float


@dataclass(eq=False)
class Run:
    """Unless `status` is "complete", nothing is selected and `top` is empty."""

    kind: ClassVar[str] = "run"
    #: The attributes that are tables of arrays, and their groups in the file.
    TABLES: ClassVar[dict[str, str]] = {
        "designs": "designs",
        "alternatives": "alternatives",
        "seeding": "seeding",
        "by_worker": "workers",
        "trace": "trace",
        "failure_log": "failures",
        "pairs": "pairs",
    }

    status: str
    problem: str
    procedure: str
    k: int
    budget: int | None
    observations: int
    simulated: int
    seed: int
    workers: int
    kernel: str
    wall_seconds: float
    utilization: float
    #: Counting only the observations that were charged to the budget.
    useful_utilization: float
    #: Observations that were computed ahead, and never asked for.
    unused: int
    output: str | None
    top: list[Candidate]
    runners_up: list[Candidate]
    #: Under constraints: better designs that narrowly missed a limit.
    near_misses: list[Candidate]
    phases: list[Phase]
    guarantee: dict[str, Any] | None
    notes: list[str]
    warnings: list[Caveat]
    #: `observations` counts the failed tries, and `designs` those that were dropped.
    failures: dict[str, int]
    #: The failed tries, grouped by message, the commonest first.
    failure_messages: list[dict[str, Any]]
    #: The `file` and the `observations` that it started from, with --continue-from.
    continued_from: dict[str, Any] | None
    #: With --start-from: the `file`, how many of its `designs` and `results` were used, and how
    #: many rows were `left_out`.
    started_from: dict[str, Any] | None
    #: Roughly the further budget that would settle a result that is too close to call.
    settling_budget: int | None
    #: With --baseline, how the winner compares with it.
    baseline: Comparison | None
    #: With --trade-off, the designs that no other beats, in order of the first output.
    front: list[Candidate] | None
    #: If the winner may be over a limit, the best design that surely isn't.
    surely_feasible: Candidate | None
    #: The outputs that have no noise, and so no intervals. A bare number is called "mean".
    noise_free: list[str]
    #: What ended the sampling: "budget", "time" or "sure". None while the run is unfinished.
    stopped_by: str | None
    #: With --until-sure: the level at which the selection is within --delta and meets its limits.
    #: It is 0 if that is under a half.
    sureness: float | None
    #: For each --scenario: its `name` and `arguments`; the `selected` design, all the `top` ones
    #: and the `baseline`; and the winner's `gain` with its `gain_interval`.
    scenarios: list[dict[str, Any]]
    settings: dict[str, Any] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    designs: Columns = field(repr=False)
    #: count, mean, variance and dropped of every design, and true_mean and survived where known.
    alternatives: Columns = field(repr=False)
    seeding: Columns = field(repr=False)
    by_worker: Columns = field(repr=False)
    trace: Columns = field(repr=False)
    failure_log: Columns = field(repr=False)
    #: Under --crn, the observations of the designs in `top` and `runners_up`.
    pairs: Columns = field(repr=False)
    #: For each named output, the count, mean and variance of every design.
    outputs: dict[str, Columns] = field(repr=False)
    #: For each percentile and ratio, what a continued run needs to go on estimating it.
    summaries: dict[str, Columns] = field(repr=False)

    @property
    def all_observations(self) -> int:
        """Its observations, and those of the runs that it continues."""
        return self.observations + (self.continued_from or {}).get("observations", 0)

    @property
    def is_sure(self) -> bool:
        """Whether --until-sure has ended the run, and its claim still stands."""
        return self.stopped_by == "sure" and self.sureness is not None

    @property
    def selected(self) -> Candidate | None:
        return self.top[0] if self.top else None

    @property
    def leader(self) -> Candidate | None:
        """In an unfinished run, the design that looks best so far. It is not a selection."""
        table = self.alternatives if self.alternatives["count"].any() else self.seeding
        if self.status == "complete" or not table:
            return None
        count, sign = table["count"], -1 if self.settings["minimize"] else 1
        tried = np.flatnonzero((count > 0) & (self.alternatives.get("dropped", 0) == 0))
        if not len(tried):
            return None
        # A design that was seldom sampled must not lead by luck alone.
        deviation = np.sqrt(np.nanmedian(table["variance"][tried])) if count[tried].max() > 1 else 0
        scores = sign * table["mean"][tried] - 2 * deviation / np.sqrt(count[tried])
        limited = [
            (one, self.outputs[one.output]["mean"])
            for one in self.limits
            if one.output in self.outputs
        ]
        broken = sum(
            (~(one.sign * (means[tried] - one.bound) <= 0) for one, means in limited), 0 * tried
        )
        index = int(tried[np.lexsort((-scores, broken))[0]])
        return Candidate(
            index, design_at(self.designs, index), float(table["mean"][index]), int(count[index])
        )

    @property
    def contenders(self) -> list[Candidate]:
        """The runners-up that can't be told from the selection."""
        leads = ((one, one.behind and one.behind.ends) for one in self.runners_up)
        return [one for one, lead in leads if not (lead and lead[0] > 0) and one.feasible != "no"]

    @property
    def can_tell(self) -> bool:
        """Whether the observations can show how sure a selection is, if there are enough."""
        variances = self.alternatives["variance"]
        constant = not self.noise_free and (variances == 0).any() and not (variances > 0).any()
        return not (
            undermined(self.warnings) or constant and not (self.top and self.top[0].interval)
        )

    @property
    def open_misses(self) -> list[Candidate]:
        """The better designs that aren't clearly over a limit."""
        return [one for one in self.near_misses if one.feasible != "no"]

    @property
    def limits(self) -> tuple[Limit, ...]:
        return read_limits(self.settings.get("subject_to") or [])

    @property
    def goals(self) -> dict[str, str]:
        """With --trade-off: "min" or "max" for each of its outputs."""
        return self.settings.get("trade_off") or {}

    @property
    def space(self) -> dict[str, Any] | None:
        """For a run on a space: its `factors` and `constraints`."""
        return self.settings.get("identity", {}).get("space")

    @property
    def survivors(self) -> list[int] | None:
        """The designs that a screening procedure kept, best mean first."""
        if "survived" not in self.alternatives:
            return None
        kept = np.flatnonzero(self.alternatives["survived"])
        sign = 1 if self.settings["minimize"] else -1
        return kept[np.argsort(sign * self.alternatives["mean"][kept], kind="stable")].tolist()

    def as_dict(self) -> dict[str, Any]:
        """Return what --json prints."""
        return self.summary() | {
            "survivors": self.survivors,
            "leader": (one := self.leader) and one.as_dict(),
        }

    def summary(self) -> dict[str, Any]:
        """Return the fields that aren't tables."""
        summary = {one.name: getattr(self, one.name) for one in fields(self) if one.repr}
        for name in _CANDIDATE_LISTS:
            summary[name] = [one.as_dict() for one in summary[name]]
        summary["phases"] = list(map(asdict, self.phases))
        summary["baseline"] = self.baseline and asdict(self.baseline)
        summary["front"] = self.front and [one.as_dict() for one in self.front]
        summary["surely_feasible"] = self.surely_feasible and self.surely_feasible.as_dict()
        return summary | {"selected": self.selected and self.selected.as_dict()}

    @classmethod
    def from_dict(cls, summary: dict[str, Any], **rest: Any) -> "Run":
        summary = blank_parts() | _later_keys(summary, rest.get("settings", {})) | summary
        stored = {one.name: summary[one.name] for one in fields(cls) if one.repr}
        for name in _CANDIDATE_LISTS:
            stored[name] = [Candidate.from_dict(one) for one in stored[name]]
        stored["phases"] = [Phase(**phase) for phase in stored["phases"]]
        stored["front"] = stored["front"] and [*map(Candidate.from_dict, stored["front"])]
        for name, kind in (("baseline", Comparison), ("surely_feasible", Candidate)):
            stored[name] = stored[name] and kind.from_dict(stored[name])
        return cls(**stored | rest)

    def columns(self) -> Columns:
        """Return one row a design. Our names gain a prefix where the table already uses them."""
        rank = np.zeros(self.k, np.int64)
        rank[[one.index for one in self.top]] = np.arange(1, len(self.top) + 1)

        def free(name: str) -> str:
            return free(f"mpi_rs_{name}") if name in self.designs else name

        ours = {
            free(name): array
            for name, array in self.alternatives.items()
            if name not in ("stream", "skipped", "skewness")
        }
        columns = {free("index"): np.arange(self.k), **self.designs, **ours, free("selected"): rank}
        if self.front:
            columns[free("front")] = (
                np.isin(np.arange(self.k), [one.index for one in self.front]) * 1
            )
        if not self.failures["designs"]:
            columns.pop(free("dropped"), None)
        for name, output in self.outputs.items():
            for statistic in ("mean", "variance"):
                heading = f"{name}_{statistic}"
                while heading in columns:
                    heading = f"mpi_rs_{heading}"
                columns[heading] = output[statistic]
        return columns


def outliers_of(run: Run) -> Any:
    """Return a mask of the designs whose means a huge --on-failure penalty has made meaningless."""
    table, penalty = run.alternatives, run.settings.get("on_failure")
    if not isinstance(penalty, int | float):
        return np.zeros(run.k, bool)
    sign = -1 if run.settings["minimize"] else 1
    # The files of release 1.0 have only their list of failures.
    listed = np.bincount(run.failure_log.get("design", []), minlength=run.k)
    penalties = table.get("penalties", listed)
    return ruled_out(sign * table["mean"], table["variance"], penalties, sign * penalty)


def _later_keys(summary: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Work out the figures that earlier releases' files lack, as well as they can be told."""
    used, made = (
        sum(one[name] for one in summary["phases"]) for name in ("observations", "simulated")
    )
    useful = summary["utilization"] * min(1, used / max(1, made))
    return {"useful_utilization": useful, "unused": max(0, made - used)} | {
        "stopped_by": _what_stopped(summary, settings)
    }


def _what_stopped(summary: dict[str, Any], settings: dict[str, Any]) -> str | None:
    if summary["status"] != "complete":
        return None
    if settings.get("time_budget") and summary["observations"] < (summary["budget"] or math.inf):
        return "time"
    return "sure" if summary["procedure"] in ("kt", "gsp") else "budget"


def blank_parts() -> dict[str, Any]:
    """Return the fields that a run may have nothing in, as they are then."""
    lists = (*_CANDIDATE_LISTS, "phases", "notes", "warnings", "failure_messages", "noise_free")
    blank = dict.fromkeys(("guarantee", "continued_from", "started_from", "settling_budget"))
    blank |= dict.fromkeys(("baseline", "front", "surely_feasible", "stopped_by", "sureness"))
    blank["scenarios"] = []
    return blank | {name: [] for name in lists} | {"failures": {"observations": 0, "designs": 0}}
