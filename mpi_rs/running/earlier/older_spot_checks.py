"""Finds what can be computed again in a file up to release 1.2, which has no spot checks."""

from typing import Any

import numpy as np

from ...checks.audit import AuditSample
from ...checks.spot_checks import MAIN_CHECKS, SpotCheck
from ...results.run import Run

MOST_DESIGNS = 8
# Under --crn, these give each of a design's observations the shared stream. A greedy phase doesn't.
_ALWAYS_SHARING = ("adaptive", "guided", "ea", "sh", "modified-sh")


def spot_checks_of_older_run(run: Run, checkpoint: dict[str, Any] | None) -> list[SpotCheck]:
    if checkpoint and checkpoint.get("witnesses") is not None:
        sample = AuditSample()
        sample.restore(checkpoint["witnesses"])
        if entries := sample.choose(MAIN_CHECKS):
            return [SpotCheck(x.design, x.number, x.common, x.value, {}) for x in entries]
    return _means_of_least_sampled(run) if _is_numbered_from_zero(run) else []


def _is_numbered_from_zero(run: Run) -> bool:
    """Say whether a design's first n observations on one stream are those behind its mean."""
    if run.seeding:
        return True
    has_gaps = "skipped" in run.alternatives or run.procedure in ("kt", "async-efg++")
    if has_gaps or (run.continued_from or {}).get("offset"):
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
    designs = usable[np.argsort(table["count"][usable], kind="stable")][:MOST_DESIGNS]
    checks = []
    for design in designs.tolist():
        count = int(table["count"][design])
        # A percentile or a ratio is no mean, and seeding keeps only the objective.
        is_mean = run.settings["objective"] not in run.summaries
        value = float(table["mean"][design]) if is_mean else None
        outputs = {
            name: float(output["mean"][design])
            for name, output in run.outputs.items()
            if name not in run.summaries and not run.seeding and output["count"][design] == count
        }
        checks.append(SpotCheck(design, 0, run.settings["crn"], value, outputs, count))
    return checks
