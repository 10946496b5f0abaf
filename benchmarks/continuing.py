"""PCS of a continued run against one long run, and how often the suggested budget settles a run."""

import tempfile
from contextlib import chdir
from typing import Any

import numpy as np

import mpi_rs
from mpi_rs.inference.findings import either_will_do

SEEDS = range(10_000, 10_300)
LINE = "flowline:s1=20,s2=20"


def select(**options: Any) -> Any:
    return mpi_rs.select(quiet=True, overwrite=True, **options)


def halves(first: str, crn: bool, each: int) -> None:
    truth = select(problem=LINE, procedure="ea", c=1, truth=True).alternatives["true_mean"]
    selected = []
    for seed in SEEDS:
        options = {"problem": LINE, "seed": seed, "crn": crn}
        half = select(**options, procedure=first, c=each, output="half.h5")
        runs = (
            half,
            select(continue_from="half.h5", c=each),
            select(**options, procedure="adaptive", c=2 * each),
        )
        selected.append([one.selected.index for one in runs])
    half, continued, whole = (truth[np.array(selected)] > truth.max() - 1e-9).mean(axis=0)
    print(
        f"{first}, crn={crn}, c={each}: PCS {half:.3f}, continued {continued:.3f}; one adaptive "
        f"run {whole:.3f}",
        flush=True,
    )


def settling(**options: Any) -> None:
    settled = []
    for seed in SEEDS[:100]:
        close = select(**options, seed=seed, output="close.h5")
        if close.settling_budget:
            more = select(continue_from="close.h5", budget=close.settling_budget)
            settled.append(all(either_will_do(more, one) for one in more.contenders))
    print(f"{options}: the budget settled {sum(settled)} of {len(settled)} close runs", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        settling(problem="em-cv:k=20", procedure="adaptive")
        settling(problem="inventory:size=40", procedure="adaptive", crn=True, c=4)
        settling(problem="inventory:size=40", procedure="guided", crn=True, budget=2000)
        halves("adaptive", False, 50)
        halves("efg++", False, 50)
        halves("adaptive", True, 4)
