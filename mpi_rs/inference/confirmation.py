"""Writes into a finished run what fresh observations, of --confirm or --baseline, have shown."""

import numpy as np

from .._native.estimates import Estimates
from ..noise.shape import Shape
from ..results.naming import named
from ..results.run import Candidate, Comparison, Confirmation, Lead, Run, objective_of
from . import claims
from .snapshot import Snapshot


def confirm_selected(run: Run, snapshot: Snapshot, fresh: Estimates) -> None:
    """Give the selected designs their fresh means. `fresh` has a row for each."""
    rows = Shape.of(fresh, snapshot.sign)
    for place, candidate in enumerate(run.top):
        sample = rows.sample(place)
        design = named(run, candidate.index)
        if np.isinf(sample.mean):
            run.notes.append(f"On fresh observations, {design} dropped out: it fails at times.")
            continue
        if sample.count < (run.settings["confirm"] or 0):
            run.notes.append(f"The time ran out after {sample.count:,} of --confirm for {design}.")
        if sample.count < 2:
            continue
        # The record also has the outputs, and the only value of a percentile or a ratio.
        candidate.confirmation = _recorded(snapshot, candidate)
        if not candidate.confirmation and not snapshot.statistics.summaries.objective:
            interval = claims.Mean(sample, snapshot.shape()).interval()
            candidate.confirmation = Confirmation(sample.mean, sample.count, interval)


def confirm_runners_up(run: Run, snapshot: Snapshot) -> None:
    """Give their fresh means to the designs that had some, and then gave way."""
    for candidate in run.runners_up:
        candidate.confirmation = _recorded(snapshot, candidate)


def _recorded(snapshot: Snapshot, candidate: Candidate) -> Confirmation | None:
    """Return a design's latest fresh means, if the run's conclusion has any."""
    confirmation = None
    outputs = {}
    for design, output, count, mean, ends in snapshot.state.conclusion.fresh_means:
        if design != candidate.index or count < 2:
            continue
        interval = tuple(ends) if ends else None  # a checkpoint has lists
        if output is None:
            confirmation = Confirmation(mean, count, interval)
        else:
            outputs[output] = {"mean": mean, "interval": interval}
    if confirmation:
        confirmation.outputs = outputs
    return confirmation


def take_lead_from_comparison(run: Run, baseline: Comparison) -> None:
    """The baseline has been selected, so the design that it beat is behind by what it lost."""
    if baseline.gain is None:
        return
    interval = None
    exact = objective_of(run) in run.noise_free
    if baseline.gain_interval:
        least_gain, most_gain = baseline.gain_interval
        interval = -most_gain, -least_gain
        exact = exact or least_gain == most_gain
    pairs = baseline.count if run.settings["crn"] else 0
    for candidate in run.runners_up:
        if candidate.index == baseline.rival:
            candidate.behind = Lead(-baseline.gain, interval, pairs, bool(exact))
