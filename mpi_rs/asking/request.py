"""What `Selection.ask` hands out."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._native import generators
from ..core.streams import Key
from ..models.seeding.parts import Part
from ..models.seeding.randomness import KeyedBits


@dataclass(eq=False)
class Request:
    """One observation of one design, which a `Selection` wants. It can be pickled.

    `id` is text that names it, also after a restart. `design` has the design's values, and
    `arguments` the model's settings, which differ in a scenario. `case` is None.
    """

    id: str
    design: dict[str, Any]
    arguments: dict[str, Any]
    case: Any
    _key: Key = field(repr=False)
    _stream_id: int = field(repr=False)
    _number: int = field(repr=False)
    _largest_seed: int = field(repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The generator that `select` would give the model for this observation."""
        bits = KeyedBits()
        bits.seeder.use(self._key)
        bits.seeder.seed(self._stream_id, self._number)
        return np.random.Generator(bits)

    @property
    def seed(self) -> int:
        """The `{seed}` that a program would get for this observation."""
        designs = np.array([self._stream_id])
        numbers = np.array([self._number])
        state = generators.seed_states(self._key, designs, numbers, Part.SEED)
        return int(state[0, 0]) % self._largest_seed + 1

    def __getstate__(self) -> dict[str, Any]:
        """A copy gets a new generator, since a pickled one would spawn other streams."""
        return {name: value for name, value in vars(self).items() if name != "rng"}
