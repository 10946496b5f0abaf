"""`make test-install`: each way of installing, into a new venv, from the committed files."""

import json
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.install


def call(*words, cwd="."):
    return subprocess.check_output(list(map(str, words)), cwd=cwd, text=True, timeout=900)


@pytest.mark.parametrize("source", ["wheel", "sdist", "git", "checkout"])
def test_the_installed_program_runs(source, tmp_path):
    programs, checkout = tmp_path / "venv/bin", tmp_path / "checkout"
    call("git", "clone", "--quiet", ROOT, checkout)
    call(sys.executable, "-m", "venv", "venv")
    target = f"git+{checkout.as_uri()}" if source == "git" else checkout
    if source in ("wheel", "sdist"):
        call(programs / "pip", "install", "--quiet", "build")
        call(programs / "python", "-m", "build", f"--{source}", checkout)
        (target,) = (checkout / "dist").iterdir()
    call(programs / "pip", "install", "--quiet", target, "mpich")

    folder = checkout if source == "checkout" else tmp_path
    launch = programs / "mpiexec", "-n", 3, programs / "python", "-m", "mpi_rs"
    assert (
        json.loads(call(*launch, "--json", "-o", "run.h5", cwd=folder))["observations"] == 1_177_400
    )
    call(programs / "mpi-rs", "report", "run.h5", "--html", "run.html", cwd=folder)
    assert "0 of 4 values differ" in call(
        programs / "mpi-rs", "reproduce", "table-1", "--quick", cwd=folder
    )
    (package,) = tmp_path.glob("venv/lib/*/site-packages/mpi_rs")
    assert not (package.parent / "sim").exists()
