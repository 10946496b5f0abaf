import re

import numpy as np
import pytest
from helpers import (
    FIXED_BUDGET,
    MODELS,
    assert_near,
    model,
    problem_of,
    quick_only,
    select,
    stored,
    study,
    table,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import mpi_rs
from mpi_rs import procedures
from mpi_rs.core.streams import Key, Stream

PROCEDURES = FIXED_BUDGET


def naive(procedure, c, top=1, stage=1, **problem):
    """The paper's loops, with one call for each observation and a scan of all means."""
    problem = problem_of(**problem)
    k, key = problem.k, Key(1)
    tie_breakers, seen, skipped = (
        key.generator(Stream.TIE_BREAKS).random(k),
        [[] for _ in range(k)],
        0,
    )

    def take(design, count):
        for _ in range(count):
            request = np.array([[design, skipped + len(seen[design]), 1]])
            seen[design].append(problem.observe(key, request).values[0])

    def ranking():
        return sorted(
            range(k), key=lambda i: (sum(seen[i]) / len(seen[i]), tie_breakers[i]), reverse=True
        )

    for i in range(k):
        take(i, {"greedy": 1, "efg": c * 9 // 10}.get(procedure, c // 5))
    if "+" in procedure:
        order, seen, skipped, n0 = ranking(), [[] for _ in range(k)], c // 5, c * 7 // 10
        groups = max(g for g in range(1, 12) if 2**g - 1 <= k and g <= n0)
        for r in range(1, groups + 1):
            size = k * 2 ** (r - 1) // (2**groups - 1) if r < groups else k
            for i in order[:size]:
                take(i, n0 * (2**groups - 1) // (groups * 2 ** (r - 1)))
            order = order[size:]
    while left := (c - skipped) * k - sum(map(len, seen)):
        for i in ranking()[: min(top, left)]:
            take(i, min(stage, left))
    return list(map(len, seen)), ranking()[:top]


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("procedure", quick_only(["efg++"], ["greedy", "efg", "efg+", "efg++"]))
@pytest.mark.parametrize(("ties", "top"), [(False, 1), (True, 1), (False, 3)])
def test_greedy_procedures_equal_the_naive_loop(procedure, ranks, ties, top):
    problem = {"problem": "flowline:s1=7,s2=4,warmup=20,jobs=5"}
    words = "--problem", problem["problem"]
    if ties:
        problem = {"simulator": f"{MODELS}:whole_numbers", "designs": table(40)}
        words = model("whole_numbers", 40)
    stage = 7 if procedure == "efg++" and top == 1 else 1
    options = ["--procedure", procedure, "-c", 30, "--top", top, "--stage", stage, "--seed", 1]
    if ranks == 1:
        result = select(**problem, procedure=procedure, c=30, top=top, stage=stage)
    else:
        result = stored(*words, *options, ranks=ranks)
    counts, chosen = naive(procedure, 30, top, stage, **problem)
    assert result.alternatives["count"].tolist() == counts
    assert [one.index for one in result.top] == chosen


def test_the_compiled_loop_equals_the_naive_one():
    result = select(problem="em-iv:k=30", procedure="greedy", c=40)
    assert result.alternatives["count"].tolist() == naive("greedy", 40, problem="em-iv:k=30")[0]


@pytest.mark.parametrize("procedure", ["greedy", "efg", "efg+"])
def test_little_is_computed_and_never_used(procedure):
    result = select(problem="flowline:s1=12,s2=12,warmup=100", procedure=procedure)
    assert 0 < result.simulated - result.observations < 0.1 * result.budget


@mpi_rs.vectorized
def shifted(designs, rng):
    return designs["mean"] + designs["sigma"] * rng.standard_normal()


@pytest.mark.parametrize(
    "procedure", quick_only(["efg++", "sh", "adaptive", "guided", "ocba"], PROCEDURES)
)
@settings(max_examples=25)
@given(
    means=st.lists(st.integers(-3, 3), min_size=1, max_size=40),
    offset=st.sampled_from([0, -50, 1e9]),
    sigma=st.sampled_from([0, 1]),
    c=st.sampled_from([0.5, 1, 2, 3, 7.5, 12, 90]),
    crn=st.booleans(),
)
def test_any_problem_gets_an_answer_within_budget(procedure, means, offset, sigma, c, crn):
    designs = {"mean": np.array(means) + float(offset), "sigma": [sigma] * len(means)}
    options, budget = {"procedure": procedure, "crn": crn}, max(1, int(c * len(means)))
    try:
        result = select(shifted, designs, budget=budget, **options)
    except mpi_rs.InputError as error:
        least = int(re.search(r"use --budget (\d+)", str(error))[1])
        assert least > budget
        result, budget = select(shifted, designs, budget=least, **options), least
    assert result.alternatives["count"].sum() <= result.observations <= budget
    assert np.isfinite(result.selected.mean)
    if procedure.endswith(("efg++", "efg+", "efg", "greedy", "ocba")):
        assert result.observations == budget
    if sigma == 0:
        assert means[result.selected.index] == max(means)


@pytest.mark.parametrize("procedure", [*PROCEDURES, "kt", "gsp"])
def test_sign_and_offset_change_nothing(procedure):
    designs = {"mean": np.arange(20) / 30, "sigma": np.ones(20)}
    options = {"procedure": procedure} | ({"delta": 0.5} if procedure in ("kt", "gsp") else {})

    def changed(change, **more):
        function = mpi_rs.vectorized(lambda d, rng: change(shifted(d, rng)))
        return select(function, designs, **options, **more)

    plain, flipped, raised = (
        changed(np.positive),
        changed(np.negative, minimize=True),
        changed(lambda x: x + 1e9),
    )
    assert plain.selected.index == flipped.selected.index == raised.selected.index
    assert flipped.selected.mean == -plain.selected.mean
    np.testing.assert_allclose(
        raised.alternatives["variance"], plain.alternatives["variance"], rtol=1e-5
    )


@pytest.mark.parametrize(
    "procedure", quick_only(["efg++", "ea", "sh", "fbkt"], [*PROCEDURES, "ocba-oracle"])
)
def test_ties_favour_no_position(procedure):
    result = study(problem="sc-cv:k=4,gap=0,sigma=0", procedure=procedure, replications=80)
    assert_near((result.replications["selected"] == 0).mean(), 0.25, 80)


@pytest.mark.parametrize(
    "procedure", ["efg++", "async-efg++", "efg", "greedy", "ea", "sh", "adaptive"]
)
@pytest.mark.parametrize("crn", [False, True])
def test_top_finds_the_best_few(procedure, crn):
    designs = {"mean": np.arange(30.0), "sigma": np.full(30, 0.2)}
    result = select(shifted, designs, procedure=procedure, top=4, crn=crn)
    assert [one.index for one in result.top] == [29, 28, 27, 26]
    assert len(select(shifted, designs, procedure=procedure, top=30, crn=crn).top) == 30


def test_halving_and_knockout_schedules():
    def counts(procedure):
        result = select(problem="em-cv:k=8", procedure=procedure, c=162)
        return sorted(set(result.alternatives["count"].tolist()))

    assert counts("sh") == [54, 54 + 108, 54 + 108 + 216]
    assert counts("modified-sh") == [2, 2 + 7, 2 + 7 + 18]
    assert counts("fbkt") == [18, 18 + 48, 18 + 48 + 96]


@pytest.mark.parametrize(
    ("procedure", "published"),
    [
        ("efg", 0.461),
        ("efg+", 0.584),
        pytest.param("fbkt", 0.387, marks=pytest.mark.thorough),
        pytest.param("fbkt-seeding", 0.548, marks=pytest.mark.thorough),
        pytest.param("modified-sh", 0.339, marks=pytest.mark.thorough),
        ("sh", 0.642),
    ],
)
def test_pcs_agrees_with_the_papers_figure_ec5(procedure, published):
    (cell,) = study(problem="em-dv:k=2048", procedure=procedure, replications=400).cells
    assert_near(cell.pcs, published, 400, 1000)


@pytest.mark.thorough
def test_adaptive_beats_halving():
    cells = study(problem="em-dv:k=512", procedure=["adaptive", "sh"], replications=200).cells
    assert cells[0].pcs > cells[1].pcs


def test_adaptive_with_common_random_numbers_finds_the_best_flow_line():
    options = {"procedure": "adaptive", "crn": True, "c": 30, "replications": 20}
    assert study(problem="flowline:s1=20,s2=20", **options).cells[0].pcs >= 0.9


@pytest.mark.parametrize("crn", [False, True])
def test_adaptive_is_independent_of_scale(crn):
    results = [
        select(
            shifted,
            {"mean": scale * np.arange(50) / 50, "sigma": scale * np.linspace(3, 0.1, 50)},
            procedure="adaptive",
            crn=crn,
        )
        for scale in (1.0, 2.0**-60, 2.0**60)
    ]
    assert len({tuple(result.alternatives["count"]) for result in results}) == 1


def test_common_random_numbers_stop_at_the_greedy_phase():
    designs = {"mean": [0.0, 0.0], "sigma": [1, 1]}
    means = select(shifted, designs, procedure="ea", crn=True).alternatives["mean"]
    assert means[0] == means[1]
    drawn = []
    select(
        lambda design, rng: drawn.append(rng.random()) or drawn[-1],
        designs,
        procedure="efg",
        greedy_share=0.5,
        audit=False,
        crn=True,
    )
    assert len(set(drawn[:100])) == 50
    assert len(set(drawn[100:])) == len(drawn[100:]) >= 100


def test_the_tuning_options_are_those_that_some_procedure_reads():
    read = {name for kind in procedures.PROCEDURES.values() for name in kind.accepts.tuning}
    assert {*procedures.TUNING_OPTIONS} == read
