import numpy as np
import pytest
from helpers import assert_same, codes, quick_only, select, stored, study

import mpi_rs
from benchmarks import constraints

DESIGNS = {"x": list(range(20))}
ABLE = [("adaptive", False), ("adaptive", True), ("guided", False), ("guided", True), ("ea", False)]


def queue(design, rng, scale=1):
    x = design["x"]
    return {
        "cost": rng.normal(x, 0.5),
        "wait": scale * rng.normal(10 - x / 2, 0.3),
        "served": rng.random() < min(1, x / 15),
        "staff": x,
    }


def cheapest(limits, **options):
    options = {"objective": "cost", "minimize": True, "procedure": "adaptive"} | options
    return select(queue, DESIGNS, subject_to=limits, **options)


@pytest.mark.parametrize(("procedure", "crn"), ABLE)
def test_the_cheapest_design_within_several_limits_wins_at_any_scale(procedure, crn):
    options = {"procedure": procedure, "crn": crn, "c": 300}
    result = cheapest(["wait <= 4.2", "served >= 0.5"], verbose=True, **options)
    assert (result.selected.index, result.selected.feasible) == (12, "yes")
    assert (result.near_misses[0].index, result.near_misses[0].feasible) == (11, "no")
    assert "narrowly missing a limit: (x=11)" in str(result)
    scaled = cheapest(
        [f"{4.2 * 2**20} >= wait", "served >= 0.5"], arguments={"scale": 2**20}, **options
    )
    assert scaled.selected.index == 12
    if procedure != "guided":  # whose fits round differently
        assert_same(result, scaled)


@pytest.mark.parametrize(("procedure", "crn"), ABLE)
def test_if_none_is_feasible_the_nearest_is_given(procedure, crn):
    result = cheapest("wait <= 0", procedure=procedure, crn=crn)
    assert (result.selected.index, result.selected.feasible) == (19, "no")
    assert codes(result) == ["none-feasible"]


def test_an_exact_output_may_lie_on_its_limit_but_an_unseen_event_proves_nothing():
    exact = cheapest("staff >= 7")
    assert (exact.selected.index, exact.selected.feasible) == (7, "yes")
    unseen = cheapest("served >= 0.9999", c=20)
    assert unseen.selected.feasible == "unsure"


def test_the_winner_is_not_said_to_be_ahead_of_a_cheaper_design_over_the_limit():
    result = cheapest("wait <= 1.2", c=300)  # only two designs meet it
    assert min(one.mean for one in result.runners_up) < result.selected.mean
    assert "ahead of each runner-up that may meet the limits" in " ".join(str(result).split())


@pytest.mark.thorough
def test_adaptive_beats_equal_allocation_on_a_correlated_problem():
    def correct(procedure):
        hits = 0
        for seed in range(25):
            table = constraints.correlated(np.random.default_rng(seed), k=1000)
            options = {"objective": "gain", "subject_to": "load <= 0.3", "c": 50, "seed": seed}
            index = select(
                constraints.simulate, table, procedure=procedure, **options
            ).selected.index
            hits += index == np.argmax(np.where(table["g"] <= 0.3, table["h"], -np.inf))
        return hits

    # At PCS 0.9 and 0.35, each is over three standard errors from this line.
    assert correct("adaptive") > 17 > correct("ea")


@pytest.mark.parametrize("procedure", quick_only(["ea"], ["adaptive", "ea"]))
def test_the_luckiest_of_many_designs_just_over_the_limit_is_not_called_feasible(procedure):
    table = {"h": np.zeros(300), "g": np.full(300, 0.301)}
    options = {"objective": "gain", "subject_to": "load <= 0.3", "c": 20, "procedure": procedure}
    verdicts = [
        select(constraints.simulate, table, seed=seed, **options).selected.feasible
        for seed in range(30)
    ]
    assert verdicts.count("yes") <= 4


@pytest.mark.parametrize(
    ("limit", "options", "message"),
    [
        ("wait < 3", {}, "<= or >="),
        ("wait <= __import__('os')", {}, "<= or >="),
        ("wait <= nan", {}, "<= or >="),
        ("wait <= 3", {"procedure": "kt"}, "one of: auto, ea, adaptive, guided"),
        ("wiat <= 3", {}, "'cost', 'wait', 'served', 'staff'"),
    ],
)
def test_refusals(limit, options, message):
    with pytest.raises(mpi_rs.MpiRsError, match=message):
        cheapest(limit, **options)


def test_a_study_judges_against_the_best_feasible_design():
    table = {**DESIGNS, "truth": DESIGNS["x"]}
    options = {
        "objective": "cost",
        "minimize": True,
        "subject_to": "wait <= 4.2",
        "true_mean": "truth",
    }
    options |= {"procedure": ["adaptive", "ea"], "replications": 3}
    with pytest.raises(mpi_rs.InputError, match="true_wait"):
        study(queue, table, **options)
    result = study(queue, table | {"true_wait": 10 - np.arange(20) / 2}, **options)
    assert [(cell.pcs, cell.feasible) for cell in result.cells] == [(1, 1)] * 2


def test_inventory_under_a_limit_gives_one_result_on_any_rank_count():
    words = "--problem", "inventory", "--subject-to", "shortage <= 0.05", "--procedure", "guided"
    result = stored(*words, "--crn", "--budget", 20_000, "--seed", 1, ranks=3)
    options = {"procedure": "guided", "crn": True, "budget": 20_000}
    assert_same(result, select(problem="inventory", subject_to="shortage <= 0.05", **options))
    assert result.selected.true_mean == pytest.approx(108.327, abs=0.6)
