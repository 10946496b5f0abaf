import os

import pytest
from hosts import obstacle, three_hosts
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# An error in a forecast is only reported in a real run, but must fail a test.
os.environ["MPI_RS_STRICT"] = "1"
# The tests run side by side, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(config, items):
    if not (config.getoption("--thorough") or config.getoption("--all-kills")):
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="the slow variants too")
    parser.addoption("--combinations", default="0:33", help="the seeds of the drawn runs, FROM:TO")
    parser.addoption("--cases", type=int, default=300, help="of each property test of inputs")
    parser.addoption("--all-kills", action="store_true", help="the long version of the kill test")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hosts():
    if reason := obstacle():
        pytest.skip(reason)
    with three_hosts() as made:
        yield made
