"""Programs as people write them. In each case the best design is x = 3."""

import json
import shlex
import signal
import sys
import tarfile
from pathlib import Path

import pytest
from helpers import (
    DATA,
    ONE_AND_THREE_RANKS,
    codes,
    ended,
    kill,
    logged,
    run,
    run_json,
    script,
    select,
    started,
    stored,
    table,
    thorough,
    wait_for_text,
    wait_until,
)

import mpi_rs

DECK = "--workdir", "case", "--template", "deck.in"
# It reads anything that isn't a number as 0, as many solvers do.
SOLVER = """#!/bin/sh
exec awk -v seed="$2" '{ print seed % 997 / 9970 - ($1 - 3) ^ 2; exit }' "${1#*=}"
"""
PRINTER = """#!/bin/sh
printf "$1" "$(awk -v x="$2" -v seed="$3" 'BEGIN { print seed % 997 / 997 + 9 - (x - 3) ^ 2 }')"
"""


@pytest.fixture(autouse=True)
def programs():
    script("solver", SOLVER)
    script("printer", PRINTER)
    script("case/deck.in", "{x}\n")


def job(command, *more):
    return (
        "--command",
        command,
        *more,
        "--designs",
        table(5),
        "--procedure",
        "ea",
        "-c",
        3,
        "--seed",
        1,
    )


def assert_best(command, *more, ranks=1):
    result = stored(*job(command, *more), ranks=ranks)
    assert (result.selected.design, result.warnings) == ({"x": 3}, [])
    return result


def printing(text):
    return f"./printer {shlex.quote(text.replace('{', '{{').replace('}', '}}'))} {{x}} {{seed}}"


def quickly(command, **options):
    return select(designs={"x": range(5)}, command=command, **{"procedure": "ea", "c": 2} | options)


@ONE_AND_THREE_RANKS
def test_a_path_into_the_folder_means_the_copy_and_is_shown_once(ranks):
    done = run(*job("./solver case/deck.in {seed}", *DECK), ranks=ranks)
    assert "x=3" in done.out.splitlines()[0]
    assert done.err.count("case/deck.in is ./deck.in") == 1


@pytest.mark.parametrize(
    "command",
    [
        "./solver HERE/case/deck.in {seed}",
        "./solver --deck=./case/../case/deck.in {seed}",
        "./solver shortcut {seed}",
        "sh -c 'HERE/solver case/deck.in {seed}'",
        "sh -c 'HERE/solver $0/deck.in {seed}' case",
        "case/run {seed}",
    ],
)
def test_other_paths_into_the_folder(command):
    Path("shortcut").symlink_to("case/deck.in")
    script("case/run", f'#!/bin/sh\n{Path.cwd()}/solver "$(dirname "$0")/deck.in" $1')
    result = quickly(command.replace("HERE", str(Path.cwd())), workdir="case", template="deck.in")
    assert (result.selected.index, result.warnings) == (3, [])


@ONE_AND_THREE_RANKS
def test_a_link_within_the_folder_stays_a_link(ranks):
    Path("case/fort.5").symlink_to("deck.in")
    assert_best("./solver fort.5 {seed}", *DECK, ranks=ranks)


@pytest.mark.parametrize("kind", ["absolute", "hard", "folder", "template"])
def test_other_links(kind):
    link, name, template = Path("case/other"), "other", "deck.in"
    if kind == "hard":
        link.hardlink_to("case/deck.in")
    elif kind == "folder":
        link.symlink_to(".")
        name = "other/deck.in"
    else:
        link.symlink_to(Path("case/deck.in").resolve())
    if kind == "template":
        name, template = template, name
    assert (
        quickly(f"./solver {name} {{seed}}", workdir="case", template=template).selected.index == 3
    )
    assert Path("case/deck.in").read_text() == "{x}\n"


@ONE_AND_THREE_RANKS
def test_formats_work_and_a_value_too_wide_is_refused(ranks):
    script("case/deck.in", "{x:8.3f}\n")
    assert_best("./solver deck.in {seed:d}", *DECK, ranks=ranks)
    script("case/deck.in", "{x:4.3f}\n")
    said = run(*job("./solver deck.in {seed}", *DECK), ranks=ranks, status=2).err
    assert "'0.000' is wider than the 4 characters of {x:4.3f}" in said


@ONE_AND_THREE_RANKS
def test_near_misses_are_named(ranks):
    script("case/deck.in", "{X}\n")
    said = run(*job("./solver deck.in {seed}", *DECK), ranks=ranks, status=2).err
    assert "{X} isn't filled in; did you mean {x}?" in said
    script("case/deck.in", "{{x}}\n")
    result = stored(*job("./solver deck.in {seed}", *DECK), ranks=ranks)
    assert codes(result) == ["no-effect"]
    assert "{{x}} keeps one pair of braces" in result.warnings[0]["message"]


@pytest.mark.parametrize("miss", ["{ stock }", "{stok}", "{stock!r}", "{stock:8,3f}", "@stock@"])
def test_a_near_miss_beside_a_column_that_works(miss):
    script("case/deck.in", f"{{x}} {miss} ${{HOME}} {{print}}\n")
    designs, options = {"x": [1, 3], "stock": [1, 2]}, {"workdir": "case", "template": "deck.in"}
    result = select(
        designs=designs, command="./solver deck.in {seed}", c=2, procedure="ea", **options
    )
    assert [miss in note for note in result.notes] == [True]


@ONE_AND_THREE_RANKS
def test_a_file_outside_the_folder_is_read_but_never_overwritten(ranks):
    Path("trace.dat").write_text("9\n")
    script("tracer", '#!/bin/sh\n[ "$(cat "$3")" = 9 ] && $4 "%s\\n" $1 $2 > "$3" && cat "$3"')
    assert_best("./tracer {x} {seed} trace.dat ./printer", "--workdir", "case", ranks=ranks)
    assert Path("trace.dat").read_text() == "9\n"


@ONE_AND_THREE_RANKS
@pytest.mark.parametrize("where", ["printed", "file"])
def test_the_answer_is_found_before_a_long_log(ranks, where):
    log = (
        'awk -v n=$2 \'BEGIN { for (i = 0; i < 60000 + n % 50; i++) print "step", i, '
        '"residual 0.123456789012" }\''
    )
    script(
        "case/run",
        f'#!/bin/sh\n({Path.cwd()}/printer "%s\\n" $1 $2; {log}) {"> out" * (where == "file")}',
    )
    more = ("--result-file", "out") if where == "file" else ()
    assert_best("./run {x} {seed}", "--workdir", "case", *more, ranks=ranks)


@ONE_AND_THREE_RANKS
def test_check_shows_a_stray_number_and_the_objective_passes_it_by(ranks):
    command = printing("iterations:\\n50\\nprofit = %s\\n")
    found = json.loads(run("check", *job(command), "--json", ranks=ranks, status=None).out)
    assert found["program"]["read"] == {"": "50"}
    assert "--objective profit" in dict(found["program"]["other_answers"]).values()
    assert_best(command, "--objective", "profit", ranks=ranks)


FORMS = {
    "steps: 40\\nprofit = %s\\n": ["--objective", "profit"],
    " Profit: %s EUR\\n": [],
    "profit,wait\\r\\n0,0\\r\\n%s,0.7\\r\\n": ["--objective", "PROFIT"],
    '{"totals": {"profit": %s}}\\n': ["--objective", "totals.profit"],
    "[1] %s\\n": [],
    '<trips count="12" profit="%s"/>\\n': ["--read", 'profit=profit="(.*?)"'],
    "%0100000d ok\\n".replace("%0100000d", "1" * 100_000) + "%s\\n": [],
}


@ONE_AND_THREE_RANKS
@pytest.mark.parametrize("form", range(len(FORMS)))
def test_forms_of_answer(ranks, form):
    text, options = list(FORMS.items())[form]
    assert_best(printing(text), *options, ranks=ranks)


@ONE_AND_THREE_RANKS
def test_a_status_a_small_seed_and_standard_input(ranks):
    script("case/run", f"#!/bin/sh\n[ $1 -le 900 ] || exit 1\n{Path.cwd()}/solver - $1; exit 10")
    options = "--success-status", "0,10", "--largest-seed", 900, "--stdin", "deck.in"
    assert_best("./run {seed}", *DECK, *options, ranks=ranks)
    said = run(*job("./run {seed}", *DECK, *options[2:]), ranks=ranks, status=1).err
    assert "--success-status 0,10" in said
    (replay,) = (line for line in said.splitlines() if "mpi_rs replay" in line)
    assert -10 < float(run(*shlex.split(replay)[3:], *options[:2]).out) < 1


@ONE_AND_THREE_RANKS
def test_what_a_failing_program_printed_is_shown_and_kept(ranks):
    words = job("sh -c 'echo the mesh is inverted; exit 1' {x} {seed}", "--workdir", "case")
    assert "the mesh is inverted" in run("check", *words, status=1).err
    assert not list(Path().glob("*.failed"))
    assert "status 1.\nthe mesh is" in run(*words, "-o", "run.h5", ranks=ranks, status=1).err
    assert next(Path("run.h5.failed").glob("*/stdout.txt")).read_text() == "the mesh is inverted\n"


@ONE_AND_THREE_RANKS
def test_pwd_is_the_copy(ranks):
    script(
        "case/run.py",
        f"import os, sys\nos.execv('{Path.cwd()}/solver', ['solver', os.environ['PWD'] "
        "+ '/deck.in', sys.argv[1]])",
    )
    assert_best(f"{sys.executable} -S run.py {{seed}}", *DECK, ranks=ranks)


@thorough
@ONE_AND_THREE_RANKS
def test_a_large_file_is_linked_as_check_suggests(ranks):
    with open("case/mesh", "wb") as mesh:
        mesh.truncate(11 << 20)
    assert "--link mesh" in run_json("check", *job("./solver deck.in {seed}", *DECK))["hints"][0]
    command = f"sh -c '[ -L mesh ] && {Path.cwd()}/solver deck.in {{seed}}'"
    assert_best(command, *DECK, "--link", "mesh", ranks=ranks)
    words = job("sh -c 'echo >> mesh; echo {x}{seed}'", *DECK, "--link", "mesh")
    assert "remove that --link" in run(*words, ranks=ranks, status=1).err


@ONE_AND_THREE_RANKS
def test_a_program_gets_cells_as_they_were_written(ranks):
    Path("cells.csv").write_text("cache,threads,release,share\nfalse,0.5,1.9,1\ntrue,1,1.10,NA\n")
    command = (
        "sh -c 'echo $0 $1 $2 $3 >> seen; echo $1.$4 | cut -d. -f1,2' {cache} "
        "{threads} {release} {share} {seed}"
    )
    run("--command", command, "--designs", "cells.csv", "--missing", "NA", "-c", 3, ranks=ranks)
    assert set(Path("seen").read_text().splitlines()) == {"false 0.5 1.9 1", "true 1 1.10 NA"}


def test_a_grid_and_a_persistent_program_keep_the_spelling_too():
    script("server", '#!/bin/sh\nwhile read line; do echo "$line" >> seen; echo 1; done')
    script("run.toml", 'command = "./server"\npersistent = true\n[grid]\na = [1, 1.10]\nb = [true]')
    select(config="run.toml", c=1, procedure="ea", audit=False)
    designs = [line.partition("}")[0] for line in Path("seen").read_text().splitlines()]
    assert designs == ['{"design": {"a": 1, "b": true', '{"design": {"a": 1.10, "b": true']


def test_an_unfinished_run_of_release_1_0_keeps_the_old_spelling():
    with tarfile.open(DATA / "second-release/spelling.tar.xz") as archive:
        archive.extractall(filter="data")
    options = {"command": "sh program.sh {on} {seed}", "designs": "cells.csv", "procedure": "ea"}
    for _ in range(2):  # it stops once more, so that this release writes the file in between
        with pytest.raises(mpi_rs.SimulatorError):
            select(**options, c=10, output="run.h5", resume=True)
    Path("fixed").touch()
    assert select(**options, c=10, output="run.h5", resume=True).status == "complete"
    assert set(Path("seen").read_text().split()) == {"True", "False"}


@ONE_AND_THREE_RANKS
def test_a_persistent_program_that_does_not_flush_is_told_so(ranks):
    script("server.py", "import sys\nfor line in sys.stdin: print(1)")
    words = job(f"{sys.executable} server.py", "--persistent")
    with logged(*words, ranks=ranks, env={"PYTHONUNBUFFERED": None}):
        wait_for_text("flush its output")


@pytest.mark.parametrize("stop", ["signal", "timeout"])
def test_a_pattern_that_never_ends_is_interrupted(stop):
    command = "sh -c 'touch ran; printf %060d 0' {x} {seed}"
    words = job(
        command, "--read", r"v=^((?:0+)+)x", *["--simulation-timeout", 1] * (stop == "timeout")
    )
    with started(*words) as running:
        wait_until(Path("ran").exists)
        kill([running.pid] * (stop == "signal"), signal.SIGTERM)
        assert ("ran past" in ended(running, 75 if stop == "signal" else 1).err) == (
            stop != "signal"
        )


def test_a_program_keeps_the_users_mpi_settings_and_loses_the_jobs():
    command = "sh -c 'env >> seen; echo {x}.{seed}'"
    settings = {"OMPI_MCA_btl": "self,sm,tcp", "PMIX_MCA_mine": "1", "HYDRA_IFACE": "lo"}
    run(*job(command), ranks=3, env=settings)
    names = {line.partition("=")[0] for line in Path("seen").read_text().splitlines()}
    assert names >= settings.keys()
    assert not names & {"PMI_FD", "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE"}


def test_check_shows_what_is_run_and_suggests_persistent():
    script("heavy.py", "import time\ntime.sleep(0.2)")
    script("slow.py", "import heavy, sys\nprint(int(sys.argv[1]) + int(sys.argv[2]) % 9)")
    shown = run("check", *job(f"{sys.executable} slow.py {{x}} {{seed}}")).out
    assert "--persistent" in shown
    assert f"{sys.executable} slow.py 0 " in shown
    shown = run("check", *job("./solver deck.in {seed}", *DECK)).out
    assert "deck.in, line 1" in shown
    assert "5 levels  0, 1, 2, 3, 4" in shown
