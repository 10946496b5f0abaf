"""--start-from reads other tools' exports, and our own runs."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run, select, study, thorough

import mpi_rs
from mpi_rs.core.arrays import rows_of, take_rows
from mpi_rs.models.building import build_problem
from mpi_rs.options.settings import read_settings
from mpi_rs.procedures.procedure import Hints
from mpi_rs.reports import spreadsheet
from mpi_rs.running.start_from import StartFrom

FACTORS = {
    "x": {"from": 0.0, "to": 1.0, "step": 0.1},
    "rule": ["fifo", "spt", None],
    "fast": [True, False],
    "w": {"from": 1, "to": 3, "when": "rule == 'spt'"},
}
TABLES_AND_SPACES = pytest.mark.parametrize("build", [mpi_rs.grid, mpi_rs.space])

# Each has the same two results. The layouts are those that the tools write.
RESULTS = [(0.3, "spt", True, 2, 1.5), (0.7, None, False, None, 2.5)]
EXPORTS = {
    "optuna": """\
,number,value,duration,params_fast,params_rule,params_w,params_x,user_attrs_n,state
0,0,1.5,0 days 00:00:00.003009,True,spt,2.0,0.30000000000000004,"1,5",COMPLETE
1,1,2.5,0 days 00:00:00.000675,False,,,0.7000000000000001,2.5,COMPLETE
2,2,-5.0,0 days 00:00:00.003750,False,fifo,,0.1,,PRUNED
3,3,,0 days 00:00:00.000505,True,fifo,,0.2,,FAIL
4,4,inf,0 days 00:00:00.000505,True,fifo,,0.4,,COMPLETE
5,5,,,,,,0.5,,RUNNING
""",
    "mlflow": """\
,run_id,experiment_id,status,metrics.cost,params.fast,params.x,params.rule,params.w,tags.mlflow.user
0,57a9,0,FINISHED,1.5,True,0.30000000000000004,spt,2,me
1,1234,0,FINISHED,2.5,False,0.7,None,,me
2,2ba2,0,KILLED,0.1,True,0.2,fifo,,me
""",
    "mlflow's page": """\
Start Time,Duration,Run ID,Name,Source Type,Source Name,User,Status,fast,rule,w,x,cost
2026-01-02 10:00:00,29ms,57a9,kite-99,LOCAL,a.py,me,FINISHED,True,spt,2,0.3,1.5
2026-01-02 10:00:01,1.2s,a275,crane-41,LOCAL,a.py,me,FINISHED,False,None,,0.7,2.5
2026-01-02 10:00:03,,2ba2,bee-9,LOCAL,a.py,me,RUNNING,True,fifo,,0.2,0.1
""",
    "ax": """\
,trial_index,arm_name,trial_status,generation_node,cost,x,rule,fast,w
0,0,0_0,COMPLETED,Sobol,1.5,0.30000001192092896,spt,True,2.0
1,1,1_0,COMPLETED,Sobol,2.5,0.7,,False,
2,2,2_0,EARLY_STOPPED,MBM,0.1,0.2,fifo,True,
""",
    "write.csv": """\
"","x","rule","fast","w","cost"
"1",0.3,"SPT",TRUE,2,1.5
"2",0.7,NA,FALSE,NA,2.5e+00
""",
    "write.csv2": """\
"";"x";"rule";"fast";"w";"cost"
"a";0,3;"spt";TRUE;2;1,5
"b";0,7;NA;FALSE;NA;2,500
""",
}


def model(design, rng):
    return {"cost": rng.normal(), "late": rng.random()}


class Reading:
    """What a search is told of a start."""

    def __init__(self, start_from, designs, **options):
        given = {"simulator": model, "designs": designs, "start_from": start_from, "budget": 40}
        settings = read_settings(given | {"minimize": "trade_off" not in options} | options, "run")
        problem = build_problem(settings.model, settings.table)
        start = StartFrom(settings, problem)
        hints = start.added_to(Hints())
        self.said = start.announcement()
        self.left_out = start.description()["left_out"]
        self.to_try = list(rows_of(take_rows(problem.designs(), hints.first_designs)))
        self.results = []
        if earlier := hints.earlier_results:
            found = earlier.designs
            found = found if isinstance(found, dict) else take_rows(problem.designs(), found)
            pairs = zip(rows_of(found), earlier.values.tolist(), strict=True)
            self.results = [(*design.values(), *values) for design, values in pairs]
            self.counts = earlier.counts.tolist()


def saved(text):
    Path("start.csv").write_text(text, encoding="utf-8")
    return "start.csv"


@TABLES_AND_SPACES
@pytest.mark.parametrize("objective", ["cost", None])
@pytest.mark.parametrize("tool", EXPORTS)
def test_an_export_gives_just_its_finished_results(tool, objective, build):
    reading = Reading(saved(EXPORTS[tool]), build(FACTORS), objective=objective)
    unfinished = EXPORTS[tool].count("\n") - 3
    assert (reading.results, reading.to_try, reading.left_out) == (RESULTS, [], unfinished)
    assert (f"It has {unfinished} trial" in reading.said) == bool(unfinished)


@TABLES_AND_SPACES
@pytest.mark.parametrize("tool", [tool for tool in EXPORTS if tool != "write.csv2"])
def test_an_export_reads_the_same_as_a_dataframe(tool, build):
    frame = pytest.importorskip("pandas").read_csv(saved(EXPORTS[tool]))
    for given in (frame, frame.convert_dtypes()):
        assert Reading(given, build(FACTORS)).results == RESULTS


def test_a_tools_own_columns_dont_hide_factors_and_outputs_of_the_same_name():
    text = "number,values_a,duration,params_number,params_state,user_attrs_duration,state\n"
    start = saved(text + "0,1.5,0 days,7,on,4,COMPLETE\n1,,,8,off,,WAITING\n")
    designs = mpi_rs.grid({"number": range(9), "state": ["on", "off"]})
    reading = Reading(start, designs, objective="a", subject_to="duration <= 3")
    assert reading.results == [(7, "on", 1.5, 1)]
    assert reading.to_try == [{"number": 8, "state": "off"}]


def test_numbered_objectives_follow_the_trade_off_and_are_else_refused():
    start = {"values_0": [1.5], "values_1": [0.5], "params_x": [2]}
    reading = Reading(start, {"x": range(5)}, trade_off={"cost": "min", "late": "max"})
    assert reading.results == [(2, 1.5, -0.5)]
    with pytest.raises(mpi_rs.InputError, match="values_0, values_1.* objective's `cost`"):
        Reading(start, {"x": range(5)}, objective="cost")


def test_an_unknown_state_gives_no_result_unless_the_column_is_about_something_else():
    start = {"x": [1, 2, 3], "value": [1, 2, None]}
    reading = Reading(start | {"status": ["done", "diverged", "to do"]}, {"x": range(5)})
    assert (reading.results, reading.to_try, reading.left_out) == ([(1, 1)], [{"x": 3}], 1)
    assert len(Reading(start | {"state": ["Ohio"] * 3}, {"x": range(5)}).results) == 2


def test_row_labels_are_neither_a_factor_nor_an_output():
    designs = mpi_rs.grid({"x1": range(3), "x2": range(3)})
    assert Reading(saved(",x1,x2\n0,2,1\n"), designs).to_try == [{"x1": 2, "x2": 1}]
    with pytest.raises(mpi_rs.InputError, match="no column x1"):
        Reading(saved(",x2,value\n0,1,5\n"), designs)


@TABLES_AND_SPACES
def test_a_factor_that_never_applied_needs_no_column(build):
    start = {"x": [0.1, 0.2], "rule": ["fifo", "spt"], "fast": [1, 0], "value": [1, 2]}
    reading = Reading(start, build(FACTORS))
    assert (reading.results, reading.left_out) == ([(0.1, "fifo", True, None, 1)], 1)
    del start["rule"]  # which has None as a level like any other
    with pytest.raises(mpi_rs.InputError, match="no column rule"):
        Reading(start, build(FACTORS))


@TABLES_AND_SPACES
@pytest.mark.parametrize(
    ("levels", "cell", "level"),
    [
        ([0.1, 3 * 0.1], "0.3", 3 * 0.1),
        ([1 / 3, 2 / 3], "0.333333333333333", 1 / 3),
        ({"from": -1.0, "to": 1.0, "step": 0.1}, "-2.220446049250313e-16", 0),
        ({"from": -1.0, "to": 1.0, "step": 0.1}, "0.3000001", None),
        ([10**15, 10**15 + 2], "1000000000000001", None),
        (["Fifo", "spt"], "FIFO", "Fifo"),
        (["Bad Tölz", "Ulm"], "Bad\u00a0To\u0308lz", "Bad Tölz"),
        (["mW", "MW"], "MW", "MW"),
        (["mW", "MW"], "mw", None),
        (["1.1", "1.10"], "1.10", "1.10"),
        (["007", "7"], "007", "007"),
        (["NA", "EU", None], "NA", "NA"),
        ([2, "auto"], "2.0", 2),
    ],
    ids=str,
)
def test_a_cell_matches_a_level_if_only_its_spelling_or_rounding_differs(
    build, levels, cell, level
):
    reading = Reading(saved(f"x,value\n{cell},5\n"), build({"x": levels}))
    assert reading.results == ([] if level is None else [(level, 5)])


def test_a_real_value_that_rounding_has_put_past_the_end_is_the_end():
    start = {"x": [3 * 0.1, 0.31], "value": [1, 2]}
    assert Reading(start, mpi_rs.space({"x": {"from": 0.0, "to": 0.3}})).results == [(0.3, 1)]


def test_a_formatted_number_is_refused():
    with pytest.raises(mpi_rs.InputError, match="'50%' for x"):
        Reading(saved("x,value\n50%,5\n"), {"x": [0.5, 1.0]})


AWKWARD = {
    "price": ["-10%", "=same", "+10%", "NA", " a;b"],
    "mean": [1, 2],
    "-count": {"levels": [0.5, "2.50"], "when": "mean == 2"},
}


@TABLES_AND_SPACES
@pytest.mark.parametrize("form", ["result", "file", "csv", "dataframe"])
def test_a_run_in_any_form_gives_its_designs_counts_and_means(build, form):
    options = {"objective": "cost", "minimize": True}
    earlier = select(model, build(AWKWARD), procedure="ea", budget=800, output="a.h5", **options)
    with open("a.csv", "wb") as file:
        spreadsheet.write(mpi_rs.load("a.h5"), file)
    if form == "dataframe":
        pytest.importorskip("pandas")
        start = earlier.to_dataframe()
    else:
        start = {"result": earlier, "file": "a.h5", "csv": "a.csv"}[form]
    reading = Reading(start, build(AWKWARD), subject_to="late <= 0", **options)
    columns = earlier.designs | {name: one["mean"] for name, one in earlier.outputs.items()}
    assert reading.results == [tuple(row.values()) for row in rows_of(columns)]
    assert reading.counts == earlier.alternatives["count"].tolist()


def peak_at(best):
    return lambda design, rng: rng.normal(-abs(design["x"] - best), 0.1)


@pytest.mark.parametrize(
    "designs", [{"x": range(9)}, mpi_rs.space({"x": {"from": 0, "to": 8}})], ids=["table", "space"]
)
def test_a_changed_model_starts_from_the_earlier_file_with_no_other_option(designs):
    earlier = select(peak_at(2), designs, budget=90, output="a.h5")
    result = select(peak_at(6), designs, budget=90, start_from="a.h5")
    assert result.started_from["results"] == np.count_nonzero(earlier.alternatives["count"])
    assert (result.selected.design, result.observations) == ({"x": 6}, 90)


def test_an_unfinished_run_gives_what_it_has_seeding_included():
    calls = []

    def failing(design, rng):
        calls.append(design)
        if len(calls) > 150:
            raise RuntimeError("out of licences")
        return design["x"]

    with pytest.raises(mpi_rs.MpiRsError, match="licences"):
        select(
            failing,
            {"x": range(9)},
            procedure="efg++",
            budget=9000,
            output="a.h5",
            checkpoint_every=1e-6,
        )
    stored = mpi_rs.load("a.h5")
    assert stored.status != "complete" and not stored.alternatives["count"].any()
    reading = Reading("a.h5", {"x": range(9)})
    assert reading.results == [(x, x) for x in np.flatnonzero(stored.seeding["count"])] != []
    assert "check --minimize" in reading.said


def test_a_study_is_refused():
    with pytest.raises(mpi_rs.InputError, match="is a study"):
        Reading(study(problem="sc-cv:k=4", replications=2), {"x": range(9)})


@thorough
def test_the_command_starts_from_a_file_on_several_ranks():
    problem = "--problem", "inventory", "--budget", 300, "--seed", 1
    run(*problem, "--procedure", "guided", "--output", "a.h5")
    assert "results of cost" in run(*problem, "--start-from", "a.h5", ranks=3).err
