"""NumPy bit generators that belong to the observation under way."""

from enum import IntEnum
from typing import Any

import numpy as np

from ..._native.generators import Seeder


class Part(IntEnum):
    """The uses that one observation has for random bits. Changing one changes the streams."""

    RNG = 0
    NUMPY_GLOBAL = 1
    PYTHON_GLOBAL = 2
    SEED = 3
    RESEED = 4
    SEED_SEQUENCE = 5
    OWN_GENERATORS = 1 << 32
    SPAWNED = 2 << 32
    OTHER_DISTRIBUTIONS = 3 << 32
    UNSEEDED = 4 << 32
    SEQUENCES = 5 << 32
    HELD_GENERATORS = 1 << 63


class KeyedBits(np.random.SFC64):
    """What is spawned or copied from it belongs to the observation too."""

    seeder: Seeder

    def __new__(cls, seed: Any = None) -> Any:
        """Make a plain generator when given a seed, which is how SciPy makes children."""
        return super().__new__(cls) if seed is None else np.random.SFC64(seed)

    def __init__(self, seed: None = None) -> None:
        super().__init__(0)
        self.seeder = Seeder(self)

    def fresh_entropy(self) -> int:
        self.seeder.spawned += 1
        return self.seeder.entropy(Part.SPAWNED + self.seeder.spawned)

    def spawn(self, n_children: int) -> list[Any]:
        return [np.random.SFC64(self.fresh_entropy()) for _ in range(n_children)]

    @property
    def seed_seq(self) -> np.random.SeedSequence:
        self.seeder.read = True
        return np.random.SeedSequence(self.seeder.entropy(Part.SEED_SEQUENCE))

    @property
    def _seed_seq(self) -> np.random.SeedSequence:
        """SciPy spawns from this one, which must count its children."""
        seeder = self.seeder
        if seeder.sequence is None:
            seeder.sequence = np.random.SeedSequence(seeder.entropy(Part.SEQUENCES + seeder.part))
        seeder.read = True
        return seeder.sequence

    def __reduce__(self) -> Any:
        plain = np.random.SFC64(self._seed_seq)
        plain.state = self.state
        return plain.__reduce__()

    def __init_subclass__(cls) -> None:
        cls.__name__ = "SFC64"


# NumPy checks a state against the class's name, and copies must be able to take it.
KeyedBits.__name__ = "SFC64"
