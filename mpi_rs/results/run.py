"""The result of one selection."""

import math
from dataclasses import MISSING, asdict, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Columns, Mask, design_at
from ..core.work import NON_NUMBERS
from ..options.outputs import Limit, read_limits
from .penalties import ruled_out
from .warnings import Caveat, undermined

Interval = tuple[float, float]
#: A result, or a part of one, as --json prints it and a file stores it.
Json = dict[str, Any]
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

    def as_dict(self) -> Json:
        return {name: value for name, value in asdict(self).items() if value is not None}

    @classmethod
    def from_dict(cls, stored: Json) -> "Candidate":
        values = _read_estimate(stored)
        if stored.get("confirmation") is not None:
            values["confirmation"] = Confirmation(**_read_estimate(stored["confirmation"]))
        if stored.get("behind") is not None:
            values["behind"] = Lead(**_read_estimate(stored["behind"]))
        return cls(**values)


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
    def from_dict(cls, stored: Json) -> "Comparison":
        values = _read_intervals(stored)
        for table in ("outputs", "rival_outputs"):
            values[table] = {name: _read_intervals(one) for name, one in stored[table].items()}
        return cls(**values)


@dataclass
class Phase:
    """The totals of one phase of a run, such as its seeding."""

    name: str
    observations: int
    simulated: int
    wall_seconds: float
    utilization: float


@dataclass(eq=False, kw_only=True)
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
    top: list[Candidate] = field(default_factory=list)
    runners_up: list[Candidate] = field(default_factory=list)
    #: Under constraints: better designs that narrowly missed a limit.
    near_misses: list[Candidate] = field(default_factory=list)
    phases: list[Phase] = field(default_factory=list)
    guarantee: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)
    #: `observations` counts the failed tries, and `designs` those that were dropped.
    failures: dict[str, int] = field(default_factory=lambda: {"observations": 0, "designs": 0})
    #: The failed tries, grouped by message, the commonest first.
    failure_messages: list[dict[str, Any]] = field(default_factory=list)
    #: The `file` and the `observations` that it started from, with --continue-from.
    continued_from: dict[str, Any] | None = None
    #: With --start-from: the `file`, how many of its `designs` and `results` were used, and how
    #: many rows were `left_out`.
    started_from: dict[str, Any] | None = None
    #: Roughly the further budget that would settle a result that is too close to call.
    settling_budget: int | None = None
    #: With --baseline, how the winner compares with it.
    baseline: Comparison | None = None
    #: With --trade-off, the designs that no other beats, in order of the first output.
    front: list[Candidate] | None = None
    #: If the winner may be over a limit, the best design that surely isn't.
    surely_feasible: Candidate | None = None
    #: The outputs that have no noise, and so no intervals. A bare number is called "mean".
    noise_free: list[str] = field(default_factory=list)
    #: What ended the sampling: "budget", "time" or "sure". None while the run is unfinished.
    stopped_by: str | None = None
    #: With --until-sure: the level at which the selection is within --delta and meets its limits.
    #: It is 0 if that is under a half.
    sureness: float | None = None
    #: For each --scenario: its `name` and `arguments`; the `selected` design, all the `top` ones
    #: and the `baseline`; and the winner's `gain` with its `gain_interval`.
    scenarios: list[dict[str, Any]] = field(default_factory=list)
    #: Why designs that began with shared streams went on with their own: "no-gain", "rare-loss" or
    #: "limits".
    stopped_sharing: str | None = None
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
        if self.continued_from:
            return self.observations + self.continued_from.get("observations", 0)
        return self.observations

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
        if self.status == "complete":
            return None
        table = self.alternatives if self.alternatives["count"].any() else self.seeding
        if not table:
            return None
        tried = np.flatnonzero((table["count"] > 0) & (self.alternatives.get("dropped", 0) == 0))
        if not len(tried):
            return None

        # A design that was seldom sampled must not lead by luck alone.
        counts = table["count"][tried]
        deviation = np.sqrt(np.nanmedian(table["variance"][tried])) if counts.max() > 1 else 0
        scores = _sign_of(self) * table["mean"][tried] - 2 * deviation / np.sqrt(counts)
        broken_limits = np.zeros(len(tried), np.int64)
        for limit in self.limits:
            if limit.output in self.outputs:
                means = self.outputs[limit.output]["mean"][tried]
                is_within = limit.sign * (means - limit.bound) <= 0
                broken_limits += ~is_within

        index = int(tried[np.lexsort((-scores, broken_limits))[0]])
        design = design_at(self.designs, index)
        return Candidate(index, design, float(table["mean"][index]), int(table["count"][index]))

    @property
    def contenders(self) -> list[Candidate]:
        """The runners-up that can't be told from the selection."""
        contenders = []
        for candidate in self.runners_up:
            lead = candidate.behind.ends if candidate.behind else None
            is_surely_behind = lead is not None and lead[0] > 0
            if not is_surely_behind and candidate.feasible != "no":
                contenders.append(candidate)
        return contenders

    @property
    def can_tell(self) -> bool:
        """Whether the observations can show how sure a selection is, if there are enough."""
        if undermined(self.warnings):
            return False
        if self.noise_free or (self.selected and self.selected.interval):
            return True
        variances = self.alternatives["variance"]
        nothing_varied = (variances == 0).any() and not (variances > 0).any()
        return not nothing_varied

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
        scores = _sign_of(self) * self.alternatives["mean"][kept]
        return kept[np.argsort(-scores, kind="stable")].tolist()

    def as_dict(self) -> Json:
        """Return what --json prints."""
        leader = self.leader
        return self.summary() | {
            "survivors": self.survivors,
            "leader": leader.as_dict() if leader else None,
        }

    def summary(self) -> Json:
        """Return the fields that aren't tables."""
        summary = {name: getattr(self, name) for name in _SUMMARY_FIELDS}
        for name in _CANDIDATE_LISTS:
            summary[name] = [candidate.as_dict() for candidate in summary[name]]
        summary["phases"] = [asdict(phase) for phase in self.phases]
        if self.baseline:
            summary["baseline"] = asdict(self.baseline)
        if self.front:
            summary["front"] = [member.as_dict() for member in self.front]
        if self.surely_feasible:
            summary["surely_feasible"] = self.surely_feasible.as_dict()
        summary["selected"] = self.selected.as_dict() if self.selected else None
        return summary

    @classmethod
    def from_dict(cls, summary: Json, **rest: Any) -> "Run":
        """Return the run of a stored summary, from any release. `rest` has its other fields."""
        summary = blank_parts() | _fields_added_later(summary, rest.get("settings", {})) | summary
        values = {name: summary[name] for name in _SUMMARY_FIELDS}
        for name in _CANDIDATE_LISTS:
            values[name] = [Candidate.from_dict(candidate) for candidate in summary[name]]
        values["phases"] = [Phase(**phase) for phase in summary["phases"]]
        if summary["baseline"]:
            values["baseline"] = Comparison.from_dict(summary["baseline"])
        if summary["front"]:
            values["front"] = [Candidate.from_dict(member) for member in summary["front"]]
        if summary["surely_feasible"]:
            values["surely_feasible"] = Candidate.from_dict(summary["surely_feasible"])
        return cls(**values | rest)

    def columns(self) -> Columns:
        """Return one row a design. Our names gain a prefix where the table already uses them."""
        rows = np.arange(self.k)
        columns: Columns = {_free_heading("index", self.designs): rows, **self.designs}
        hidden = {"stream", "skipped", "skewness"}
        if not self.failures["designs"]:
            hidden.add("dropped")
        for name, column in self.alternatives.items():
            if name not in hidden:
                columns[_free_heading(name, self.designs)] = column

        places = np.zeros(self.k, np.int64)
        for place, candidate in enumerate(self.top, start=1):
            places[candidate.index] = place
        columns[_free_heading("selected", self.designs)] = places
        if self.front:
            is_member = np.isin(rows, [member.index for member in self.front])
            columns[_free_heading("front", self.designs)] = is_member.astype(np.int64)
        for name, output in self.outputs.items():
            for statistic in ("mean", "variance"):
                columns[_free_heading(f"{name}_{statistic}", columns)] = output[statistic]
        return columns


_SUMMARY_FIELDS = [one.name for one in fields(Run) if one.repr]


def has_named_outputs(run: Run) -> bool:
    """Say whether the model gave outputs by name, be they numbers or not."""
    return bool(run.outputs) or NON_NUMBERS in run.summaries


def objective_of(run: Run) -> str:
    """Return the objective's name. A model that returns a bare number has "mean"."""
    return run.settings["objective"] or next(iter(run.outputs), "mean")


def outliers_of(run: Run) -> Mask:
    """Return a mask of the designs whose means a huge --on-failure penalty has made meaningless."""
    penalty = run.settings.get("on_failure")
    if not isinstance(penalty, int | float):
        return np.zeros(run.k, bool)
    table = run.alternatives
    if "penalties" in table:
        penalties = table["penalties"]
    else:  # the files of release 1.0 have only their list of failures
        penalties = np.bincount(run.failure_log.get("design", []), minlength=run.k)
    sign = _sign_of(run)
    return ruled_out(sign * table["mean"], table["variance"], penalties, sign * penalty)


def blank_parts() -> Json:
    """Return the fields that a run may have nothing in, as they are then."""
    blank = {}
    for one in fields(Run):
        if one.default_factory is not MISSING:
            blank[one.name] = one.default_factory()
        elif one.default is not MISSING:
            blank[one.name] = one.default
    return blank


def _sign_of(run: Run) -> int:
    """Return the factor that makes a larger objective better."""
    return -1 if run.settings["minimize"] else 1


def _free_heading(name: str, taken: Columns) -> str:
    while name in taken:
        name = f"mpi_rs_{name}"
    return name


# Reading what a file has stored


def _read_intervals(stored: Json) -> Json:
    """Return a copy whose intervals are tuples again. JSON has only lists."""
    return {
        name: tuple(value) if value and name.endswith("interval") else value
        for name, value in stored.items()
    }


def _read_estimate(stored: Json) -> Json:
    """Return the fields of a record with a mean and an interval, and perhaps its outputs'."""
    values = _read_intervals(stored)
    values.setdefault("interval", None)
    if stored["mean"] is None:  # JSON has no NaN, which is the mean of an untried design
        values["mean"] = math.nan
    if stored.get("outputs"):
        values["outputs"] = {name: _read_estimate(one) for name, one in stored["outputs"].items()}
    return values


def _fields_added_later(summary: Json, settings: Json) -> Json:
    """Work out the figures that earlier releases' files lack, as well as they can be told."""
    used = sum(phase["observations"] for phase in summary["phases"])
    simulated = sum(phase["simulated"] for phase in summary["phases"])
    used_share = min(1, used / max(1, simulated))
    return {
        "useful_utilization": summary["utilization"] * used_share,
        "unused": max(0, simulated - used),
        "stopped_by": _what_stopped(summary, settings),
    }


def _what_stopped(summary: Json, settings: Json) -> str | None:
    if summary["status"] != "complete":
        return None
    if settings.get("time_budget") and summary["observations"] < (summary["budget"] or math.inf):
        return "time"
    return "sure" if summary["procedure"] in ("kt", "gsp") else "budget"
