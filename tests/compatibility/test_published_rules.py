"""Observations keep their values in every release, and published procedures their rules.

So for a seed, such a procedure gives each design as many observations as it always has, and selects
the same. Its sums may differ by rounding. The record was made with release 1.2, which agreed bit
for bit with the releases before it, by: python test_published_rules.py
"""

import hashlib
import json
import tempfile
from contextlib import chdir

import first_release
import numpy as np
import pytest
import second_release
from helpers import DATA, quick_only
from stored_runs import select, study

RECORD = DATA / "published-rules.json"
RUNS = dict(first_release.published_runs()) | dict(second_release.published_runs())
STUDIES = dict(first_release.published_studies()) | dict(second_release.published_studies())


def digest(*whole_numbers):
    data = b"".join(np.asarray(column, "<i8").tobytes() for column in whole_numbers)
    return hashlib.sha256(data).hexdigest()[:12]


def weighted_sum(values):
    """Return one number that moves if any of the values does."""
    values = np.nan_to_num(np.ravel(values), posinf=0, neginf=0)
    return float(values @ np.linspace(1, 2, len(values)))


def outcome_of_run(options):
    second_release.write_programs()
    result = select(**options)
    tables = [result.alternatives, *(result.outputs[name] for name in sorted(result.outputs))]
    if result.seeding:
        tables.append(result.seeding)
    counts = digest(result.alternatives["dropped"], *(table["count"] for table in tables))
    phases = " ".join(f"{phase.name}={phase.observations}" for phase in result.phases)
    winners = [winner.index for winner in result.top]
    decisions = f"{winners} {phases} failed={result.failures['observations']} {counts}"
    sums = [weighted_sum([table[name] for table in tables]) for name in ("mean", "variance")]
    confirmed = [winner.confirmation.mean for winner in result.top if winner.confirmation]
    return [decisions, *sums, *confirmed]


def outcome_of_study(options):
    outcomes = study(**options).replications
    decisions = digest(outcomes["selected"], outcomes["observations"], outcomes["correct"])
    return [decisions, weighted_sum(outcomes["opportunity_cost"])]


def assert_as_recorded(outcome, recorded):
    decisions, *sums = outcome
    assert decisions == recorded[0]
    assert sums == pytest.approx(recorded[1:], rel=1e-9)


@pytest.fixture(scope="module")
def record():
    return json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", quick_only([*RUNS][::7], RUNS))
def test_run(name, record):
    assert_as_recorded(outcome_of_run(RUNS[name]), record[name])


@pytest.mark.parametrize("name", STUDIES)
def test_study(name, record):
    assert_as_recorded(outcome_of_study(STUDIES[name]), record[f"study, {name}"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        made = {name: outcome_of_run(options) for name, options in RUNS.items()}
        made |= {f"study, {name}": outcome_of_study(options) for name, options in STUDIES.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(outcome)}" for name, outcome in made.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
