"""The model and cases of release 1.1 (commit 2945e27), in tests/data/third-release.

They cover what that release added: baselines, spaces, fronts, and timed and asynchronous runs.
"""

import time

import numpy as np

import mpi_rs

TABLE = mpi_rs.grid({"x": range(10), "y": range(8)})
LISTED = mpi_rs.space({"x": {"from": 0, "to": 9}, "y": {"from": 0, "to": 7}})
SPACE = mpi_rs.space({"x": {"from": 0.0, "to": 9.0}, "y": {"from": 0.0, "to": 7.0}})
DESIGNS = {"table": TABLE, "listed": LISTED, "space": SPACE}
TODAY, LIMIT, GOALS = {"x": 2, "y": 1}, "wait <= 4.5", "gain:max,wait:min"


def true_gain(design):
    return -((design["x"] - 6) ** 2 + (design["y"] - 4) ** 2) / 4


def simulate(design, rng, nap=0):
    """Three outputs and a rare failure."""
    if nap:
        time.sleep(nap)
    if (design["x"], design["y"]) == (9, 0):
        raise mpi_rs.Infeasible("too large")
    gain, wait = rng.normal(true_gain(design), 0.5), rng.normal(design["x"], 0.3)
    return {"gain": gain, "wait": wait, "late": rng.random() < design["x"] / 20}


def with_and_without_crn(cases):
    for crn in (False, True):
        for name, options in cases.items():
            goal = {} if "trade_off" in options else {"objective": "gain"}
            shared = {"simulator": simulate, "designs": TABLE, "budget": 900, "crn": crn}
            shared["keep_observations"] = True
            yield name + ", crn" * crn, shared | goal | options


def stored_cases():
    """A case with `workers` has them on a virtual clock, so that its results come out of order."""
    cases = {}
    for procedure in ("efg++", "sh", "ea", "adaptive"):
        chosen = {"procedure": procedure}
        cases[f"{procedure}, baseline"] = chosen | {"baseline": TODAY}
        cases[f"{procedure}, space"] = chosen | {"designs": SPACE}
    adaptive = {"procedure": "adaptive"}
    cases["adaptive, new baseline"] = adaptive | {"baseline": {"x": 2.5, "y": 1}, "confirm": 20}
    cases["adaptive, baseline, limit"] = adaptive | {"baseline": TODAY, "subject_to": LIMIT}
    cases["adaptive, baseline, top 3"] = adaptive | {"baseline": TODAY, "top": 3}
    guided = {"procedure": "guided"}
    wide = {"asynchronous": True, "workers": 12}
    timed = {"time_budget": "2s", "budget": None, "arguments": {"nap": 0.002}}
    for name, designs in DESIGNS.items():
        search = guided | {"designs": designs}
        cases[f"guided, {name}"] = search | {"baseline": TODAY}
        cases[f"guided, {name}, limit"] = search | {"subject_to": LIMIT}
        cases[f"guided, {name}, front"] = search | {"trade_off": GOALS}
        cases[f"guided, {name}, asynchronous"] = search | wide
    cases["ea, front"] = {"procedure": "ea", "trade_off": GOALS}
    cases["adaptive, front"] = adaptive | {"trade_off": GOALS, "baseline": TODAY}
    cases["adaptive, front, asynchronous"] = adaptive | {"trade_off": GOALS} | wide
    cases["adaptive, asynchronous"] = adaptive | wide
    cases["adaptive, limit, asynchronous"] = adaptive | wide | {"subject_to": LIMIT}
    cases["async-efg++"] = {"procedure": "async-efg++", "greedy_share": 0.5, "workers": 12}
    cases["timed, table"] = timed | {"baseline": TODAY}
    cases["timed, space"] = timed | {"designs": SPACE}
    return with_and_without_crn(cases)


def assert_good(result):
    if result.front:
        # The true front has y = 4, and x from 0 to 6.
        xs, ys = (np.array([member.design[name] for member in result.front]) for name in "xy")
        assert xs.min() < 1 < 4 < xs.max() < 8
        assert np.median(np.abs(ys - 4)) <= 1
    elif result.limits:
        assert result.selected.design["x"] < 4.8
        assert true_gain(result.selected.design) > -1.5
    else:
        assert true_gain(result.selected.design) >= -0.5
