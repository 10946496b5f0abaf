"""The dispatcher on an engine that has only the three methods that every engine needs."""

import math
import random

import numpy as np
import pytest
from helpers import assert_same, select

import mpi_rs
from mpi_rs.checks.audit import Audit, AuditEntry
from mpi_rs.core.arrays import size_of
from mpi_rs.core.streams import Key
from mpi_rs.core.work import Functions
from mpi_rs.engines.dispatcher import Dispatcher
from mpi_rs.engines.engine import Engine, Reply
from mpi_rs.models.building import built_in
from mpi_rs.options.settings import read_settings
from mpi_rs.process.interrupts import Timeouts
from mpi_rs.running.job import select_best


class Shuffling(Engine):
    """It answers its tasks in a random order, and can neither scatter nor recall."""

    def __init__(self, workers, simulator=None):
        super().__init__(workers)
        self.functions = Functions(simulator)
        self.dice = random.Random(workers)
        self.held = []
        self.most_held = 0

    def load(self, work, timeouts):
        work.start(self.functions, lambda: None)
        self.work = work

    def submit(self, worker, task, requests, units):
        self.held.append((worker, task, requests))
        self.most_held = max(self.most_held, len(self.held))
        self.unanswered += 1
        self.loads.add(worker, 1)

    def collect(self, until=math.inf):
        self.tick()
        worker, task, requests = self.held.pop(self.dice.randrange(len(self.held)))
        self.unanswered -= 1
        self.loads.add(worker, -1)
        seconds = self.seconds_each * size_of(requests)
        try:
            results = self.work.evaluate(task, requests)
        except mpi_rs.SimulatorError as error:
            return Reply(worker, task, requests, None, 0.0, error)
        self.book(worker, seconds, size_of(requests))
        return Reply(worker, task, requests, results, seconds)

    seconds_each = 1e-3


def hill(design, rng):
    return rng.normal(-abs(design["x"] - 5))


HILL = {"simulator": hill, "designs": {"x": range(9)}, "c": 30}


@pytest.mark.parametrize("seconds_each", [1e-5, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        HILL,
        HILL | {"procedure": "adaptive", "crn": True, "baseline": {"x": 2.5}, "minimize": True},
        {"problem": "em-cv:k=40", "procedure": "sh", "confirm": 20},
    ],
    ids=["greedy", "baseline", "whole requests"],
)
def test_the_least_engine_gives_the_answer_of_select(options, seconds_each):
    engine = Shuffling(5, options.get("simulator"))
    engine.seconds_each = seconds_each
    result = select_best(read_settings(options | {"seed": 1, "quiet": True}, "run"), engine)
    expected = select(**options)
    assert_same(result, expected)
    assert (result.top, result.baseline) == (expected.top, expected.baseline)
    assert engine.most_held >= 5


@pytest.mark.parametrize("more", [{}, {"procedure": "adaptive", "asynchronous": True}], ids=str)
def test_a_failure_that_an_engine_only_reports_ends_the_run(more):
    def failing(design, rng):
        return 1 / (design["x"] - 7)

    options = HILL | more | {"simulator": failing, "quiet": True}
    with pytest.raises(mpi_rs.SimulatorError, match="ZeroDivisionError"):
        select_best(read_settings(options, "run"), Shuffling(3, failing))


def test_twins_are_never_audited_together_even_in_mid_run():
    """They may come from a file that workers share, in which they would meet again."""
    problem, engine = built_in("flowline:s1=5,s2=4"), Shuffling(4)
    engine.load(problem, Timeouts())
    twins = [AuditEntry(design, 0, False, 1.5, worker=3) for design in (0, 1)]
    audit = Audit(problem, engine, Key(1), lambda: twins, is_due=lambda: True)
    Dispatcher(engine).serve(audit)
    repeats = audit.finish(Dispatcher(engine).serve)
    assert np.array_equal([repeat.first.design for repeat in repeats], [0, 1])
    assert engine.most_held == 1
