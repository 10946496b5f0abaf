"""Which of a model's parameters gets the generator."""

import functools

import numpy as np
import pytest
from helpers import problem_of

import mpi_rs
from mpi_rs.core.streams import Key


def got(value):
    """Return 1 for a generator, and else 0."""
    return float(hasattr(value, "normal") and value is not np.random)


def observed(function, vectorized=False, **arguments):
    model = function
    if vectorized:

        @mpi_rs.vectorized
        @functools.wraps(function)
        def model(*positional, **keywords):
            return [function(*positional, **keywords)]

    problem = problem_of(simulator=model, designs={"x": [1, 2]}, arguments=arguments or None)
    return problem.observe(Key(1), np.array([[0, 0, 1]])).values[0]


def annotated(design, source: np.random.Generator | None = None):
    return got(source)


@functools.wraps(lambda design, peak=False: 0)
def adapter(design, rng):
    return got(rng)


class Model:
    def __call__(self, design, peak=False):
        return got(peak)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda design, anything: got(anything), 1),
        (lambda design, rng=None: got(rng), 1),
        (lambda design, gen=None: got(gen), 1),
        (lambda design, random_state=None: got(random_state), 1),
        (lambda design, seed=None: got(seed), 1),
        (lambda design, np_rng=np.random: got(np_rng), 1),
        (lambda design, *, rng: got(rng), 1),
        (lambda design, *, gen: got(gen), 1),
        (lambda design, peak=False, rng=None: got(rng) - got(peak), 1),
        (lambda design, rng, seed=0: got(rng) - got(seed), 1),
        (lambda *given: got(given[1]), 1),
        (lambda design, *rest: got(rest[0]), 1),
        (annotated, 1),
        (lambda design, peak=False: got(peak), 0),
        (lambda design, log=None: got(log), 0),
        (lambda design, generator="diesel": got(generator), 0),
        (lambda design, days=30, *rest: got(days) + len(rest), 0),
        (functools.partial(lambda design, days: got(days), days=3), 0),
        (functools.partial(lambda table, design, peak=False: got(peak), []), 0),
        (Model(), 0),
    ],
)
def test_only_a_parameter_that_is_meant_for_it_gets_the_generator(function, expected, vectorized):
    assert observed(function, vectorized) == expected


def test_a_wrapper_that_spells_out_its_parameters_is_believed():
    assert observed(adapter) == 1


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_argument_may_fill_the_second_parameter(vectorized):
    assert observed(lambda design, seed=0: seed, vectorized, seed=5) == 5
    assert observed(lambda design, days, rng: days + got(rng), vectorized, days=5) == 6


@pytest.mark.parametrize(
    ("function", "remedy"),
    [
        (lambda design, seed=0: 0, "name it rng"),
        (lambda design, random_state=42: 0, "name it rng"),
        (lambda design, r=None: 0, "name it rng"),
        (lambda design, source=np.random: 0, "name it rng"),
        (lambda design, days, rng=None: 0, "--argument"),
    ],
)
def test_an_unclear_signature_is_refused(function, remedy):
    with pytest.raises(mpi_rs.InputError, match=remedy):
        observed(function)
