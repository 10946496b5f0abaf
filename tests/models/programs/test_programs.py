"""Programs that work through files, or stay alive."""

import os
import signal
import tempfile
from pathlib import Path

import pytest
from helpers import (
    assert_same,
    descendants,
    ended,
    is_alive,
    kill,
    rank_pids,
    select,
    started,
    table,
    wait_until,
)

import mpi_rs

DESIGNS = {"x": [1, 2, 3]}
BRIEF = {"procedure": "ea", "c": 2, "audit": False}


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    wait_until(lambda: not list(folder.glob("mpi_rs-*")), 20)


def case(script, **files):
    Path("case").mkdir(exist_ok=True)
    for name, text in {"run.sh": script, **files}.items():
        Path("case", name).write_text(text)
    return {"command": "sh run.sh", "workdir": "case", **BRIEF}


def test_a_stale_result_is_never_read_and_failed_folders_are_kept_up_to_a_limit():
    options = case('[ "$(cat deck)" -lt 3 ] && cp deck result; exit 0', deck="{x}", result="99")
    options |= {"template": "deck", "result_file": "result", "output": "run.h5"}
    result = select(
        designs={"x": range(40)}, on_failure="drop", **options | {"command": "sh run.sh {seed}"}
    )
    assert (result.selected.mean, result.failures["designs"]) == (2, 37)
    assert "did not write" in result.failure_messages[0]["message"]
    kept = list(Path("run.h5.failed").iterdir())
    assert len(kept) == 20
    assert all((one / "deck").read_text() == one.name.split("-")[1] for one in kept)
    assert "run.h5.failed" in str(result)
    assert Path("case/result").read_text() == "99"


def test_cells_are_plain_text_and_other_braces_stay():
    cell = r"$(touch pwned); ../{seed} \1 \g<0>"
    options = case(f"cp deck {Path.cwd()}/seen; echo 1", deck="a { b } {{x}} {y} ${x}\r\n")
    select(designs={"x": [cell]}, template="deck", **options)
    assert Path("seen").read_bytes().decode() == f"a {{ b }} {{{cell}}} {{y}} ${cell}\r\n"
    assert not list(Path().rglob("pwned"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1251"])
def test_a_template_keeps_its_encoding_and_a_result_file_may_have_any(encoding):
    options = case(f"cp deck {Path.cwd()}/seen; cp deck result")
    Path("case/deck").write_text("цена\ncost = {x}\n", encoding)
    result = select(designs={"x": [25]}, template="deck", result_file="result", **options)
    assert Path("seen").read_bytes() == "цена\ncost = 25\n".encode(encoding)
    assert result.selected.mean == 25


def test_a_template_whose_fields_are_hidden_by_zero_bytes_is_refused():
    options = case("echo 1")
    Path("case/deck").write_text("{x}\n", "utf-16-le")
    with pytest.raises(mpi_rs.InputError, match="deck holds zero bytes"):
        select(designs=DESIGNS, template="deck", **options)


def test_a_changed_template_is_noticed_on_resume():
    options = case("cat deck", deck="{x}") | {
        "template": "deck",
        "output": "run.h5",
        "resume": True,
    }
    select(designs=DESIGNS, **options)
    Path("case/deck").write_text("-{x}")
    with pytest.raises(mpi_rs.InputError, match="--template deck has changed"):
        select(designs=DESIGNS, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": "../other"}, "outside --workdir"),
        ({"result_file": "/etc/passwd"}, "outside --workdir"),
        ({"template": "missing"}, "can't be read"),
        ({"workdir": "nowhere"}, "not a folder"),
        ({"workdir": None, "template": "run.sh"}, "in a --workdir"),
        ({"arguments": {"load": 1}}, "isn't used"),
        ({"isolate": True}, "is for a --simulator"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(mpi_rs.InputError, match=message):
        select(designs=DESIGNS, **case("echo 1") | options)


def test_a_program_that_prints_without_end_meets_the_time_limit():
    with pytest.raises(mpi_rs.SimulatorError, match="ran past") as error:
        select(designs=DESIGNS, command="yes {seed}", simulation_timeout=0.5, **BRIEF)
    assert len(str(error.value)) < 10_000


SERVER = """echo started >> starts
while read line; do
    x=${line#*'"x": '}; x=${x%%\\}*}; seed=${line##* }
    case $x in 4) exit 7;; 5) echo what;; 6) sleep 100;; *) echo $x.${seed%\\}};; esac
done
"""


def test_a_persistent_program_starts_once_and_gets_the_seeds_of_any_other():
    Path("server.sh").write_text(SERVER)
    kept = select(designs=DESIGNS, command="sh server.sh", persistent=True, **BRIEF)
    assert_same(kept, select(designs=DESIGNS, command="echo {x}.{seed}", **BRIEF))
    assert Path("starts").read_text() == "started\n"


def test_a_persistent_program_is_restarted_after_death_nonsense_and_a_hang():
    Path("server.sh").write_text(SERVER)
    options = {"persistent": True, "on_failure": "drop", "simulation_timeout": 1, **BRIEF}
    result = select(designs={"x": [1, 4, 5, 6, 3]}, command="sh server.sh", **options)
    assert (result.selected.design, len(result.failure_messages)) == ({"x": 3}, 3)
    assert not [
        pid
        for pid in descendants(os.getpid())
        if b"sleep" in Path(f"/proc/{pid}/cmdline").read_bytes()
    ]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_child_or_folder_outlives_the_job(number, scratch):
    case(f"sleep 1000 & echo $! $$ >> {Path.cwd()}/pids; wait")
    words = "--command", "sh run.sh {seed}", "--workdir", "case", "--designs", table()
    with started(*words, ranks=3, env={"TMPDIR": str(scratch)}) as job:
        wait_until(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == 4)
        assert list(scratch.glob("mpi_rs-*"))
        kill(rank_pids(job).values(), number)
        ended(job)
    wait_until(lambda: not any(map(is_alive, Path("pids").read_text().split())), 20)
