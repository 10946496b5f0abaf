import csv
import os
import pty
from html.parser import HTMLParser
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import ended, run, run_json, select, started, study, table

import mpi_rs
from mpi_rs import api
from mpi_rs.options import values
from mpi_rs.options.settings import as_flag, options_of

SMALL = "--problem", "flowline:s1=6,s2=5"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu", "Did you mean 'run'"),
        ("--sed 1", "Did you mean '--seed'"),
        ("--problem flowlines", "Did you mean 'flowline'"),
        ("--problem sc-cv", "needs a value for k"),
        ("--problem flowline:s1=2", "3 or more"),
        ("--budget 5", "The minimum is 23,548"),
        ("-c nan", "above 0"),
        ("-c 5 --budget 9", "together"),
        ("--seeding-share 0.6 --greedy-share 0.4", "less than 1"),
        ("--groups 20", "--groups 13 or fewer"),
        ("--walltime 30", "bare number"),
        ("--resume", "--output"),
        ("-o no/such/folder.h5", "can't be written"),
        ("--procedure fbkt --top 2", "no sound meaning"),
        ("--procedure ocba-oracle", "true means"),
        ("--procedure kt", "needs --delta"),
        ("--procedure gsp --delta 1 --crn", "independent"),
        ("--procedure kt --delta 1 --alpha 0.95", "use 0.05"),
        ("--simulator nothing.py:f --designs d.csv", "no file nothing.py"),
        ("--simulator nothing:f --designs d.csv", "no module nothing"),
        ("--designs d.csv", "--simulator"),
        ("--config none.toml", "can't be read"),
        ("report none.h5", "no file"),
        ("reproduce figure-99", "unknown table or figure"),
        ("plan --sigma 0", "above 0"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, message):
    job = run(*words.split(), status=2)
    assert message in job.err
    assert (job.out, job.err.count("\n"), list(Path().iterdir())) == ("", 1, [])


def test_a_file_is_replaced_only_on_request():
    Path("run.h5").write_text("precious")
    assert "--overwrite" in run(*SMALL, "-o", "run.h5", status=2).err
    assert Path("run.h5").read_text() == "precious"
    run(*SMALL, "-o", "run.h5", "--overwrite")
    assert len({run_json(*SMALL)["output"] for _ in range(2)}) == 2


def test_json_report_and_plain_hdf5_agree():
    printed = run_json(*SMALL, "-o", "run.h5")
    keys = """status procedure k budget observations simulated seed workers kernel wall_seconds
    utilization output selected top phases"""
    assert set(keys.split()) <= set(printed)
    assert {"index", "design", "mean", "count", "true_mean"} <= set(printed["selected"])
    assert run_json("report", "run.h5") == printed
    with h5py.File("run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["kind"]) == (1, "run")
        assert set(file) == {
            "designs",
            "alternatives",
            "seeding",
            "phases",
            "workers",
            "trace",
            "failures",
            "outputs",
        }
        index = file.attrs["selected"]
        assert file["alternatives/mean"][index] == printed["selected"]["mean"]
        assert file["designs/b2"][index] == printed["selected"]["design"]["b2"]
        assert file["alternatives/count"][:].sum() + file["seeding/count"][:].sum() == 4000


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log():
    log = run(*SMALL).err
    assert "greedy: " in log
    assert "\r" not in log
    ours, theirs = pty.openpty()
    with started(*SMALL, stderr=theirs) as job:
        ended(job, 0)
    assert b"\rgreedy      [####" in os.read(ours, 9999)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert not {"src", "href"} & set(dict(attributes))

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text():
    designs = {"cost/day": [1, -2], "mean": ["<script>x</script>", "=1+1"], "@é": ["a\nb", "-x"]}
    select(lambda d, rng: rng.normal(d["cost/day"]), designs, output="run.h5")
    result = mpi_rs.load("run.h5")
    assert {name: column.tolist() for name, column in result.designs.items()} == designs
    run("report", "run.h5", "--csv", "run.csv", "--html", "run.html")
    with open("run.csv", encoding="utf-8-sig", newline="") as file:
        header, first, second = csv.reader(file)
    assert header == [
        "index",
        "cost/day",
        "mean",
        "'@é",
        "count",
        "mpi_rs_mean",
        "variance",
        "selected",
    ]
    assert (first[3], second[1:4]) == ("a\nb", ["-2", "'=1+1", "'-x"])
    page = Page("run.html")
    assert "script" not in page.tags
    assert "<script>x</script>" in page.text
    assert page.tags.count("svg") >= 4
    assert result.to_dataframe()["selected"].tolist() == [1, 0]
    assert "--overwrite" in run("report", "run.h5", "--csv", "run.csv", status=2).err


def test_a_study_reports_its_curves():
    result = study(
        problem="em-cv:k=16", procedure=["ea", "sh"], c=[10, 20], replications=5, output="s.h5"
    )
    run("report", "s.h5", "--csv", "s.csv", "--html", "s.html")
    assert Page("s.html").tags.count("polyline") == 6
    assert len(Path("s.csv").read_text().splitlines()) == 1 + len(result.to_dataframe()) == 5


def test_the_summary_says_what_can_be_told_apart():
    assert "can't be told from" in str(select(problem="sc-cv:k=9,gap=0", procedure="ea"))
    clear = str(select(problem="sc-cv:k=9,gap=5", procedure="ea"))
    assert "ahead of each" in clear
    assert "optimistic" in str(select(problem="sc-cv:k=9,gap=0.01", procedure="ea", verbose=True))


def test_paired_differences_separate_what_separate_intervals_cannot():
    seen = {0: [], 1: []}

    def simulate(design, rng):
        seen[design["x"]].append(rng.normal(0.01 * design["x"], 1 + 0.01 * design["x"]))
        return seen[design["x"]][-1]

    result = select(simulate, {"x": [0, 1]}, procedure="ea", crn=True, audit=False)
    lead, differences = result.runners_up[0].behind, np.subtract(seen[1], seen[0])
    assert (lead.pairs, result.contenders) == (100, [])
    assert lead.interval[0] == pytest.approx(
        differences.mean() - 1.9842 * differences.std(ddof=1) / 10, rel=1e-4
    )


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90s", 90),
        ("30m", 1800),
        ("2h", 7200),
        ("5:30", 330),
        ("1:00:05", 3605),
        ("2-3", 183600),
        ("1-0:30", 88200),
    ],
)
def test_walltime(text, seconds):
    assert values.duration(text) == seconds


def test_keywords_mirror_the_options():
    for command, keywords in (("run", api.SelectOptions), ("study", api.StudyOptions)):
        assert {*keywords.__annotations__, "simulator", "designs"} == {
            *options_of(command),
            "c",
            "config",
        }
    assert all(
        field.metadata["help"] for field in (options_of("run") | options_of("study")).values()
    )


@pytest.mark.parametrize("command", ["run", "study"])
def test_help_opens_with_an_example_and_a_few_options_and_lists_all(command):
    printed = run(command, "--help").out
    first_screen = "\n".join(printed.splitlines()[:24])
    assert "mpiexec -n 4" in first_screen
    assert 3 < first_screen.partition("need only these:")[2].partition("\n\n")[0].count("\n  -") < 9
    for name in options_of(command):
        assert f" {as_flag(name)}" in printed.replace("--no-", "--")


def test_commands_without_workers_ignore_a_launchers_variables():
    select(problem="sc-cv:k=4", output="run.h5")
    for words in (["--help"], ["report", "run.h5"]):
        assert run(*words, env={"SLURM_STEP_NUM_TASKS": "4"}).out


def test_a_walltime_that_ends_during_start_up_still_prints_json():
    Path("model.py").write_text("import time\ntime.sleep(0.3)\ndef f(design): return 1")
    words = "--simulator", "model.py:f", "--designs", table(), "--walltime", "0.1s"
    printed = run_json(*words, status=75)
    assert (printed["status"], printed["selected"]) == ("interrupted", None)
    assert printed.keys() == run_json(*SMALL).keys()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device")
def test_a_full_device_gets_an_error_and_costs_no_result():
    with open("/dev/full", "w") as full:
        ran = run("--problem", "sc-cv:k=4", "-o", "run.h5", stdout=full, status=1)
        reported = run("report", "run.h5", "--json", stdout=full, status=1)
        helped = run("--help", stdout=full, status=1)
    for job in (ran, reported, helped):
        assert "standard output can't be written: No space left" in job.err
        assert "Traceback" not in job.err and "Exception ignored" not in job.err
    assert "safe in run.h5" in ran.err
