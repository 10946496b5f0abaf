"""Stored runs rest on where a generator is found, and on how a value is described."""

from functools import partial
from pathlib import Path

import numpy as np
from helpers import select

from mpi_rs.models.user_code.inspection import describe_value, fingerprint_of
from mpi_rs.models.user_code.loading import SIMULATOR, load_function
from mpi_rs.models.user_code.module_state import reachable_modules

KEEPER = """
import random
import numpy as np

FIRST, SECOND = np.random.default_rng(1), random.Random(1)
LISTED = {"streams": [random.Random(1)]}

class Plain:
    stream = random.Random(1)

def simulate(design, rng, default=random.Random(1), *, keyword=random.Random(1)):
    kept = FIRST, SECOND, FIRST, LISTED["streams"][0], Plain.stream, default, keyword
    return kept[design["x"]].random()
"""


def test_kept_generators_have_the_streams_of_earlier_releases():
    Path("keeper.py").write_text(KEEPER)
    result = select("keeper.py:simulate", {"x": [0, 1, 3, 4, 5, 6]}, procedure="ea", c=1, seed=1)
    expected = [0.32805, 0.022534, 0.029009, 0.657558, 0.614092, 0.100712]
    assert result.alternatives["mean"].round(6).tolist() == expected


def test_values_are_described_as_in_earlier_releases():
    values = [2.0, None, "text", 2**70, [1, {"a": (2.5, {3, 4})}], np.arange(3.0)]
    expected = ["2", "None", "#1e32a114c240", "#1a323d0bf2ab", "#73019a52c763", "#b33acef21951"]
    assert [describe_value(value) for value in values] == expected


def test_only_bound_values_that_cant_change_count_as_arguments():
    rate = 3

    def simulate(size, log, design, rng, shift=0.5):
        return rate * size + shift

    setup = fingerprint_of(partial(simulate, 7, [])).setup
    assert setup["arguments"] == {"the function": "simulate", "size": "7"}
    assert setup["context"] == {"log": describe_value([]), "shift": "0.5", "rate": "3"}


def test_modules_are_found_through_the_users_code_but_not_through_a_librarys_objects():
    Path("prices_of_shop.py").write_text("PRICE = 1")
    Path("logging_shop.py").write_text(
        "import logging, prices_of_shop\nLOG = logging.getLogger()\n"
        "def simulate(design): return prices_of_shop.PRICE"
    )
    function = load_function("logging_shop.py:simulate", SIMULATOR)
    names = {module.__name__ for module in reachable_modules([function])}
    assert {"logging_shop", "prices_of_shop", "logging"} <= names
    assert "_pytest.logging" not in names  # which has put its handlers on that logger
