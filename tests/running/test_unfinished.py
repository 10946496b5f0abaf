"""An interrupted run is no dead end: it shows its leader, and can be continued."""

import numpy as np
import pytest
from helpers import kept, select

import mpi_rs


def failing_after(calls):
    def simulate(design, rng):
        made.append(1)
        return 1 / 0 if len(made) > calls[0] else rng.normal(-abs(design["x"] - 3), 0.2)

    made = []
    return simulate


@pytest.mark.parametrize(
    ("procedure", "calls"), [("efg++", 150), ("efg++", 600), ("adaptive", 600), ("guided", 600)]
)
def test_it_shows_its_leader_and_is_continued(procedure, calls):
    options = {"simulator": failing_after(limit := [calls]), "designs": {"x": range(9)}}
    options |= {"keep_observations": True, "audit": False}
    with pytest.raises(mpi_rs.SimulatorError):
        select(**options, procedure=procedure, output="first.h5")
    first = mpi_rs.load("first.h5")
    tried = np.flatnonzero(first.alternatives["count"] + first.seeding.get("count", 0))
    nearest = tried[np.abs(tried - 3).argmin()]
    assert (first.selected, first.as_dict()["leader"]["design"]) == (None, {"x": nearest})
    assert f"Leader so far, NOT a selection: x={nearest} " in " ".join(str(first).split())

    limit[0] = np.inf
    result = select(**options, continue_from="first.h5", budget=200, output="more.h5")
    rows = kept("more.h5")
    assert (result.selected.index, result.leader) == (3, None)
    assert result.alternatives["count"].sum() == first.observations + 200 == len(rows["design"])
    assert len(set(zip(rows["design"], rows["number"], strict=True))) == len(rows["design"])
