"""The parts of an observation's random numbers, each of which has a stream of its own."""

from enum import IntEnum


class Part(IntEnum):
    """The uses that one observation has for random bits. Changing one changes the streams."""

    RNG = 0
    NUMPY_GLOBAL = 1
    PYTHON_GLOBAL = 2
    SEED = 3
    RESEED = 4
    SEED_SEQUENCE = 5
    # Each of these is the start of a range, since an observation may have many.
    OWN_GENERATORS = 1 << 32
    SPAWNED = 2 << 32
    OTHER_DISTRIBUTIONS = 3 << 32
    UNSEEDED = 4 << 32
    SEQUENCES = 5 << 32
    HELD_GENERATORS = 1 << 63
