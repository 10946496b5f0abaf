"""Resuming and continuing compute a few stored observations again, and refuse if they differ."""

import json
import os
import time
from pathlib import Path

import h5py
import pytest
from helpers import (
    ONE_AND_THREE_RANKS,
    codes,
    quick_only,
    run,
    script,
    select,
    stored,
    study,
    table,
)

import mpi_rs
from benchmarks.virtual import predict
from mpi_rs import InputError

DESIGNS = {"x": range(1, 9)}
SPACE = mpi_rs.space({"x": {"from": 1.0, "to": 8.0}})
USUAL = {"price": 5, "pace": 1, "fine": 50, "paint": 1, "bonus_of_8": 0, "calls_left": None}
REFUSAL = "no longer gives its observations"


@pytest.fixture(autouse=True)
def data_file(in_a_scratch_folder):
    change()


def change(**values):
    Path("data.json").write_text(json.dumps(USUAL | values))
    Path("calls").write_text("")


def calls_made():
    return os.path.getsize("calls")


def shop(design, rng):
    """All that may change is in a file, where no look at the code could see it."""
    data = json.loads(Path("data.json").read_text())
    with open("calls", "a") as calls:
        calls.write(".")
    if data["calls_left"] is not None and calls_made() > data["calls_left"]:
        raise OSError("the licence server is down")
    x = design["x"]
    profit = rng.normal(data["price"] * x) - data["fine"] * (rng.random() < 0.02)
    return {
        "profit": profit + data["bonus_of_8"] * (x == 8),
        "wait": rng.exponential(x / data["pace"]),
        "paint": data["paint"] * x,
        "seconds": time.perf_counter(),
    }


def options_of(**more):
    usual = {"simulator": shop, "designs": DESIGNS, "objective": "profit", "procedure": "adaptive"}
    return usual | {"budget": 400} | more


def stop_half_way(**options):
    change(calls_left=options["budget"] // 2)
    with pytest.raises(mpi_rs.SimulatorError):
        select(**options, output="run.h5")


def go_on(how, options, **more):
    if how == "continued":
        model = {name: options[name] for name in ("simulator", "designs")}
        return select(**model, continue_from="run.h5", budget=60, **more)
    return select(**options, output="run.h5", resume=True, **more)


def begin(how, options):
    if how == "resumed":
        stop_half_way(**options)
    else:
        select(**options, output="run.h5")


WAYS = pytest.mark.parametrize("how", quick_only(["resumed"], ["resumed", "continued", "printed"]))


@WAYS
@pytest.mark.parametrize(
    ("options", "changed"),
    [
        ({}, {"price": 4}),
        ({"procedure": "efg++", "crn": True}, {"price": 4}),
        ({"minimize": True, "asynchronous": True}, {"price": 4}),
        ({"designs": SPACE, "procedure": "guided", "budget": 60, "crn": True}, {"price": 4}),
        ({"objective": "p80(profit)"}, {"price": 4}),
        ({"subject_to": "wait <= 6"}, {"pace": 2}),
        ({"define": {"late": "wait > 99"}, "subject_to": "late <= 0.5"}, {"pace": 2}),
        ({}, {"fine": 80}),
        ({}, {"bonus_of_8": 1}),
    ],
    ids=str,
)
def test_a_changed_data_file_is_refused_and_an_unchanged_one_is_not(options, changed, how):
    begin(how, options := options_of(**options))
    before = Path("run.h5").read_bytes()
    change(**changed)
    with pytest.raises(InputError, match=f"{REFUSAL}.*--start-from run.h5.*--no-audit"):
        go_on(how, options)
    assert Path("run.h5").read_bytes() == before
    change()
    result = go_on(how, options)
    assert (result.status, "model-changed" in codes(result)) == ("complete", False)


@pytest.mark.parametrize("how", ["resumed", "continued"])
def test_a_change_in_an_output_that_is_only_reported_is_a_warning(how):
    begin(how, options := options_of())
    change(paint=2)
    (warning,) = go_on(how, options).warnings
    assert warning["code"] == "model-changed"
    assert "no longer gives the paint in run.h5" in warning["message"]


def test_an_output_that_a_new_limit_needs_must_be_the_same():
    begin("continued", options := options_of())
    change(pace=2)
    with pytest.raises(InputError, match="it gave wait"):
        go_on("continued", options, subject_to="wait <= 6")


def test_a_chain_of_runs_is_checked_on_a_table_that_has_grown():
    select(**options_of(), output="run.h5")
    grown = {"x": [9, 0, *range(8, 0, -1)]}
    select(shop, grown, continue_from="run.h5", budget=5, output="more.h5")
    change(bonus_of_8=1)
    with pytest.raises(InputError, match="of design 2, {'x': 8}"):
        select(shop, grown, continue_from="more.h5", budget=5)


@pytest.mark.thorough
def test_a_change_to_any_one_design_of_a_small_table_is_refused():
    def supplier(design, rng):
        return rng.normal(-design["x"] + 99 * Path(f"cheap-{design['x']}").exists())

    designs = {"x": range(60)}
    first = select(supplier, designs, procedure="adaptive", budget=2000)
    for x in designs["x"]:
        Path(f"cheap-{x}").touch()
        with pytest.raises(InputError, match=f"of design {x}, "):
            select(supplier, designs, continue_from=first)
        Path(f"cheap-{x}").unlink()


def test_a_change_that_no_audit_lets_through_is_in_the_result():
    def priced(price):
        return lambda design, rng: price * shop(design, rng)["profit"]

    stop_half_way(**options_of(simulator=priced(1), objective=None))
    change()
    (warning,) = go_on(
        "resumed", options_of(simulator=priced(2), objective=None), audit=False
    ).warnings
    assert warning["code"] == "model-changed" and "price was 1 and is now 2" in warning["message"]


@ONE_AND_THREE_RANKS
def test_a_file_that_is_loaded_once_is_checked_too(ranks):
    script(
        "model.py", "P = int(open('price').read())\ndef f(d, rng): return rng.normal(P * d['x'], 2)"
    )
    words = "--simulator", "model.py:f", "--designs", table()
    script("price", "1")
    run(*words, "-o", "run.h5", ranks=ranks)
    script("price", "2")
    assert REFUSAL in run(*words, "--continue-from", "run.h5", ranks=ranks, status=2).err
    script("price", "1")
    assert stored(*words, "--continue-from", "run.h5", ranks=ranks).warnings == []


def test_a_program_is_checked():
    options = {"command": "sh model.sh {x} {seed}", "designs": {"x": [1, 2]}, "c": 5}
    script("model.sh", "echo $(($1 * $(cat price) + $2 % 7))")
    script("price", "10")
    select(**options, procedure="ea", output="run.h5")
    script("price", "20")
    with pytest.raises(InputError, match=REFUSAL):
        select(**options, continue_from="run.h5")


def test_a_study_is_checked():
    options = options_of(true_mean="x", replications=4, budget=50, output="study.h5", resume=True)
    change(calls_left=130)
    with pytest.raises(mpi_rs.SimulatorError):
        study(**options)
    change(price=4)
    with pytest.raises(InputError, match=REFUSAL):
        study(**options)
    change()
    assert study(**options).status == "complete"


@pytest.mark.parametrize(("budget", "most_calls"), [(40, 2), (1000, 10)])
def test_a_slow_model_pays_two_calls_or_a_hundredth_of_the_run(budget, most_calls):
    def an_hour(designs, rng):
        return 3600.0 + 0 * designs

    options = options_of(procedure="ea", budget=budget)
    predict(2, an_hour, **options, seed=1, output="run.h5")
    change(price=4)
    with pytest.raises(InputError, match=REFUSAL):
        go_on("continued", options)
    assert calls_made() == most_calls


@pytest.mark.parametrize("how", ["resumed", "continued"])
@pytest.mark.parametrize("said", ["from the start", "only now"])
def test_a_model_that_is_meant_not_to_repeat_goes_on(how, said):
    def measure(design, rng):
        return shop(design, rng)["profit"] + os.urandom(2)[0] / 7

    options = options_of(simulator=measure, objective=None)
    begin(how, options | {"audit": said == "only now"})
    change()
    if said == "only now":
        with pytest.raises(InputError, match="meant not to repeat, add --no-audit"):
            go_on(how, options)
    assert go_on(how, options, audit=said != "only now").status == "complete"


@pytest.mark.parametrize("how", ["resumed", "continued"])
@pytest.mark.parametrize("procedure", ["adaptive", "efg++", "ea"])
def test_an_older_file_is_checked_by_what_it_holds(how, procedure):
    begin(how, options := options_of(procedure=procedure))
    with h5py.File("run.h5", "r+") as file:
        provenance = json.loads(file.attrs["provenance"])
        del provenance["spot_checks"]
        file.attrs["provenance"] = json.dumps(provenance)
    change(price=4)
    with pytest.raises(InputError, match=REFUSAL):
        go_on(how, options)
    change()
    assert go_on(how, options).warnings == []


@pytest.mark.parametrize(("release", "expected"), [("1.0.0", []), ("1.1.0", ["model-changed"])])
def test_another_digest_is_an_edit_unless_release_1_0_made_it(release, expected):
    first = select(**options_of())
    first.provenance.update(mpi_rs=release, code="another")
    assert codes(select(**options_of(), continue_from=first)) == expected
