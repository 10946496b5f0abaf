"""--scenario: the selected designs and the baseline, on fresh observations with other arguments."""

from typing import Any

import numpy as np

from ..core.arrays import Integers
from ..core.observations import Observations
from ..options.values import typed
from ..selection.batches import Steps
from ..selection.follow_up import FreshObservations
from . import claims
from .shape import Sample
from .snapshot import snapshot_of


def try_scenario(
    source: FreshObservations,
    number: int,
    scenario: tuple[str, dict[str, Any]],
    selected: Integers,
    baseline: int | None,
    count: int,
) -> Steps[dict[str, Any]]:
    """Return a scenario's entry in the result. `selected` and `baseline` are rows of the table."""
    rows = np.array([*dict.fromkeys([*selected.tolist(), *[baseline] * (baseline is not None)])])
    observed = yield from source.in_scenario(number, rows, count)
    parts = dict(zip(rows.tolist(), observed, strict=True))
    ledger, snapshot = source.run.ledger, snapshot_of(source.run).including([*parts.values()])

    def entry(part: Observations) -> dict[str, Any]:
        own, limits = snapshot.fresh_mean(part, None), ledger.procedure.goal.limits
        means = [(limit, snapshot.fresh_mean(part, limit.output)) for limit in limits]
        feasible = claims.verdict(means) if limits else None
        return {
            "count": Sample.of(part.values).count,
            **(own.as_dict() if np.isfinite(own.sample.mean) else {"mean": None, "interval": None}),
            "outputs": snapshot.fresh_outputs(part),
            "feasible": "no" if part.dropped_mask().any() else feasible,
            "failures": len(part.failures),
        }

    top = [entry(parts[row]) for row in selected.tolist()]
    found: dict[str, Any] = {"name": scenario[0], "selected": top[0], "top": top, "baseline": None}
    found["arguments"] = {name: typed(value) for name, value in scenario[1].items()}
    found |= {"gain": None, "gain_interval": None}
    if baseline is None:
        return found
    gain = snapshot.fresh_gain(parts[int(selected[0])], parts[baseline], None, ledger.key.common)
    if baseline == selected[0]:
        found |= {"gain": 0.0, "gain_interval": (0.0, 0.0)}
    elif not np.isnan(gain.mean):
        found |= {"gain": gain.mean, "gain_interval": gain.interval}
    return found | {"baseline": entry(parts[baseline])}
