"""Finds what can be computed again in a file up to release 1.2, which has no spot checks."""

from typing import Any

import numpy as np

from ...checks.audit import MAIN_CHECKS, AuditSample, SpotCheck
from ...core.arrays import Columns
from ...results.run import Run

MOST_DESIGNS = 8  # few, since all of each one's observations are computed again
# Under --crn, these give each of a design's observations the shared stream. A greedy phase doesn't.
_ALWAYS_SHARING = ("adaptive", "guided", "ea", "sh", "modified-sh")


def spot_checks_of_older_run(run: Run, checkpoint: dict[str, Any] | None) -> list[SpotCheck]:
    if checkpoint and checkpoint.get("witnesses") is not None:
        sample = AuditSample()
        sample.restore(checkpoint["witnesses"])
        if entries := sample.choose(MAIN_CHECKS):
            return [
                SpotCheck(entry.design, entry.number, entry.common, entry.value, outputs={})
                for entry in entries
            ]
    return _means_of_least_sampled(run) if _is_numbered_from_zero(run) else []


def _is_numbered_from_zero(run: Run) -> bool:
    """Say whether a design's first n observations on one stream are those behind its mean."""
    if run.seeding:
        return True
    has_gaps = "skipped" in run.alternatives or run.procedure in ("kt", "async-efg++")
    starts_later = run.continued_from and run.continued_from.get("offset")
    if has_gaps or starts_later:
        return False
    if run.settings["crn"]:
        return run.procedure in _ALWAYS_SHARING and not run.continued_from
    return True


def _means_of_least_sampled(run: Run) -> list[SpotCheck]:
    table = run.seeding or run.alternatives
    failed = run.failure_log.get("design", np.empty(0, np.int64))
    if len(failed) < run.failures["observations"]:  # the file lists only the first failures
        return []
    usable = np.setdiff1d(np.flatnonzero(table["count"]), failed)
    least_first = usable[np.argsort(table["count"][usable], kind="stable")]
    return [_mean_of(design, table, run) for design in least_first[:MOST_DESIGNS].tolist()]


def _mean_of(design: int, table: Columns, run: Run) -> SpotCheck:
    """A percentile or a ratio is no mean, so those are left out."""
    count = int(table["count"][design])
    value = None
    if run.settings["objective"] not in run.summaries:
        value = float(table["mean"][design])
    outputs = {}
    if not run.seeding:  # which keeps only the objective
        for name, output in run.outputs.items():
            if name not in run.summaries and output["count"][design] == count:
                outputs[name] = float(output["mean"][design])
    return SpotCheck(
        design, number=0, common=run.settings["crn"], value=value, outputs=outputs, size=count
    )
