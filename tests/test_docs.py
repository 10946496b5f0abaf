import re
import runpy

from helpers import ROOT, select

import mpi_rs
from mpi_rs import api
from mpi_rs.options.settings import options_of
from mpi_rs.procedures import PROCEDURES


def test_the_reference_is_current_and_has_every_public_name():
    written = (ROOT / "docs/reference.md").read_text()
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert written == made, "run `make reference`"
    for name in (*mpi_rs.__all__, *(f"theory.{name}" for name in mpi_rs.theory.__all__)):
        assert f"### `mpi_rs.{name}" in written


def test_every_option_is_a_python_keyword():
    for command, keywords in (("run", api.SelectOptions), ("study", api.StudyOptions)):
        assert options_of(command).keys() - keywords.__annotations__.keys() == {
            "simulator",
            "designs",
        }


def test_the_citation_has_the_version():
    assert f"\nversion: {mpi_rs.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_links_between_the_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
                assert anchor in anchors, f"{page.name}: {file}#{anchor}"


def python_in_development_page():
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs/development.md").read_text(), re.DOTALL)


def test_the_loop_that_shows_the_core_gives_the_answer_of_select(capsys):
    shown = {}
    exec(python_in_development_page()[0], shown)
    expected = select(problem="flowline:s1=6,s2=5", procedure="adaptive", budget=4000, seed=1)
    assert shown["ledger"].count.tolist() == expected.alternatives["count"].tolist()
    winner = expected.selected
    assert capsys.readouterr().out == f"design {winner.index} has the mean {winner.mean:.3f}\n"


def test_the_procedure_that_is_shown_runs(monkeypatch):
    shown = {}
    exec(python_in_development_page()[1], shown)
    monkeypatch.setitem(PROCEDURES.places, "leading-tenth", shown["LeadingTenth"])
    result = select(problem="sc-cv:k=30,gap=4", procedure="leading-tenth")
    assert result.selected.index == 0
    assert 2990 < result.observations <= 3000


def test_the_files_that_the_development_page_names_exist():
    page = (ROOT / "docs/development.md").read_text()
    for path in re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", page):
        assert (ROOT / "mpi_rs" / path).exists() or (ROOT / path).exists(), path
