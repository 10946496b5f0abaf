"""--scenario: what fresh observations with other arguments show of the winners and the baseline."""

from typing import Any

import numpy as np

from ..core.work import Observations
from ..noise.sample import Sample
from ..options.outputs import Limit
from . import claims
from .snapshot import Snapshot

#: A part of a result's `scenarios`, with the keys that docs/output.md lists.
Entry = dict[str, Any]


def describe_scenario(
    snapshot: Snapshot,
    observed: dict[int, Observations],
    selected: list[int],
    baseline: int | None,
    limits: tuple[Limit, ...],
    paired: bool,
) -> Entry:
    """`observed` has the observations of each of the rows `selected` and `baseline`."""
    snapshot = snapshot.including(list(observed.values()))
    top = [_describe_design(snapshot, observed[row], limits) for row in selected]
    entry: Entry = dict(selected=top[0], top=top, baseline=None, gain=None, gain_interval=None)
    if baseline is None:
        return entry
    entry["baseline"] = _describe_design(snapshot, observed[baseline], limits)
    if baseline == selected[0]:
        return entry | {"gain": 0.0, "gain_interval": (0.0, 0.0)}
    gain = snapshot.fresh_gain(observed[selected[0]], observed[baseline], None, paired)
    if np.isnan(gain.mean):
        return entry
    return entry | {"gain": gain.mean, "gain_interval": gain.interval}


def _describe_design(snapshot: Snapshot, fresh: Observations, limits: tuple[Limit, ...]) -> Entry:
    entry: Entry = {"count": Sample.of(fresh.values).count, "mean": None, "interval": None}
    objective = snapshot.fresh_mean(fresh, None)
    if np.isfinite(objective.sample.mean):
        entry |= objective.as_dict()
    feasible = None
    if fresh.dropped_mask().any():
        feasible = "no"
    elif limits:
        means = [(limit, snapshot.fresh_mean(fresh, limit.output)) for limit in limits]
        feasible = claims.verdict(means)
    outputs = snapshot.fresh_outputs(fresh)
    return entry | {"outputs": outputs, "feasible": feasible, "failures": len(fresh.failures)}
