"""Long-lived generators of a model or its packages. Unkeyed, they tie results to the ranks."""

import hashlib
import pickle
import random
import sys
from typing import Any

import numpy as np

from ..._native.generators import Seeder
from . import held_generators
from .keyed_bits import KeyedBits, Part
from .named_generators import named_generators

PYTHON_GLOBAL: Any = random.seed.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: Any = np.random.mtrand._rand


class OwnGenerators:
    """One that the code names is always keyed. Any other is keyed once it has been seen to move,
    since one that never does may stand for fixed data."""

    def __init__(self, function: Any) -> None:
        self._function = function
        named = enumerate(named_generators(function))
        self.keyed = [
            (Part.OWN_GENERATORS + place, one) for place, one in named if one is not NUMPY_GLOBAL
        ]
        self._known = {id(_core(one)): one for _, one in self.keyed}
        self._resting: list[tuple[int, Any, bytes]] = []
        self._modules = 0
        self._search()

    def _search(self) -> bool:
        before = len(self._resting)
        #: All that the model can reach without being given it.
        self.reachable = list(held_generators.walk(self._function))
        in_classes = held_generators.in_plain_classes(self.reachable)
        for path, one in [*self.reachable, *held_generators.in_packages(), *in_classes]:
            if _can_be_keyed(one) and id(_core(one)) not in self._known:
                self._known[id(_core(one))] = one
                digest = hashlib.blake2b(path.encode(errors="replace"), digest_size=8).digest()
                part = Part.HELD_GENERATORS | int.from_bytes(digest, "little")
                self._resting.append((part, one, state_of(one)))
        return len(self._resting) > before

    def escaped(self) -> bool:
        """Say whether the last calls may have used an unkeyed generator, and must be redone."""
        moved = [entry for entry in self._resting if state_of(entry[1]) != entry[2]]
        if moved:
            self.keyed += [(part, one) for part, one, _ in moved]
            self._resting = [entry for entry in self._resting if all(entry is not m for m in moved)]
        # The first call, and any that imports, may have made new ones.
        changed, self._modules = self._modules != len(sys.modules), len(sys.modules)
        return (changed and self._search()) or bool(moved)

    def seed(self, seeder: Seeder) -> None:
        for part, generator in self.keyed:
            _reseed(generator, seeder.entropy(part))


def _core(generator: Any) -> Any:
    return generator.bit_generator if isinstance(generator, np.random.Generator) else generator


def _can_be_keyed(one: Any) -> bool:
    kind = type(one)
    is_global = one is PYTHON_GLOBAL or one is NUMPY_GLOBAL
    if is_global or not issubclass(kind, held_generators.GENERATORS):
        return False
    if issubclass(kind, random.Random):  # a subclass may be another generator altogether
        return kind.random is random.Random.random
    return not isinstance(_core(one), KeyedBits)


def state_of(generator: Any) -> bytes:
    if isinstance(generator, random.Random):
        return pickle.dumps(random.Random.getstate(generator))
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    core = _core(generator)
    sequence = None if isinstance(core, KeyedBits) else getattr(core, "_seed_seq", core)
    spawned = getattr(sequence, "n_children_spawned", 0)
    return pickle.dumps((core.state, spawned))


def _reseed(generator: Any, entropy: int) -> None:
    if isinstance(generator, random.Random):
        random.Random.seed(generator, entropy)
    elif not isinstance(generator, np.random.RandomState):
        _core(generator).__init__(entropy)  # which also renews the sequence that it spawns from
    elif isinstance(bits := generator._bit_generator, np.random.MT19937):
        generator.seed([entropy >> shift & 0xFFFFFFFF for shift in range(0, 128, 32)])
    else:
        generator.__init__(type(bits)(entropy))  # type: ignore[misc]
