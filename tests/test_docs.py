import re
import runpy

from helpers import ROOT

import mpi_rs
from mpi_rs import api
from mpi_rs.options.settings import options_of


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
