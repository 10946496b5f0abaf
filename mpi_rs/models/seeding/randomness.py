"""Points every generator that a Python model may draw from at the observation's own stream."""

import _random
import os
import random
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any

import numpy as np

from ..._native.generators import Seeder, TwisterSeeder, seed_all
from ...core.observations import Observations
from ...core.streams import Key
from ...errors import is_ours, tell
from .keyed_bits import KeyedBits, Part
from .own_generators import PYTHON_GLOBAL, OwnGenerators, state_of
from .turns import this_thread

_numpy_random: Any = np.random  # its type stubs omit the two functions that swap its generator
_entropy_source: Any = np.random.bit_generator  # where default_rng() goes for a seed
_NUMPY_GLOBAL, _PYTHON_GLOBAL = int(Part.NUMPY_GLOBAL), int(Part.PYTHON_GLOBAL)
_installed: list["Randomness"] = []


@cache
def _explain_reseeding() -> None:
    tell("the model seeds a global generator; its seed is mixed with each observation's stream")


class Randomness:
    """The generators that a Python model may draw from, each seeded for every observation."""

    def __init__(self, function: Any) -> None:
        self._bits = KeyedBits()
        self.rng, self._seeder = np.random.Generator(self._bits), self._bits.seeder
        self.own = OwnGenerators(function)
        self._twister = TwisterSeeder(PYTHON_GLOBAL)
        #: In a forked child: which fork of the observation it is, at each generation.
        self._lineage: tuple[int, ...] = ()
        self._quiet = False
        #: Whether the last calls that were made alone in a thread drew from more than `rng`.
        self.has_drawn_from_shared = False
        self._is_noting_draws = self._keys_only_rng = self._has_seeded = False
        #: During an audited call: the states in which the model's own seeding left generators.
        self._reseeded: set[bytes] | None = None
        reseeding, note_state = self._reseeding, self._note_state

        # A model that calls seed(42) would otherwise return one value for ever. Both hooks sit
        # below the public functions, so they work however the model imported those.
        class NumpyGlobal(KeyedBits):
            def __new__(cls, seed: Any = None) -> Any:
                spawned = isinstance(seed, np.random.SeedSequence)
                return np.random.SFC64(seed) if spawned else super().__new__(cls)

            def __init__(self, seed: Any = None) -> None:
                words = np.ravel(0 if seed is None else seed).tolist()
                np.random.SFC64.__init__(self, [reseeding(seed), *words])
                note_state(lambda: np.random.RandomState(self))

        class Mixing(_random.Random):
            __slots__ = ()

            def seed(self, a: Any = None) -> None:
                super().seed(reseeding(a) ^ hash(a or 0) % 2**64)
                note_state(lambda: self)

        self._python_class = type("Random", (random.Random, Mixing), {})
        self._numpy = KeyedBits.__new__(NumpyGlobal)
        KeyedBits.__init__(self._numpy)
        self._numpy_seeder: Seeder = self._numpy.seeder

    def _reseeding(self, seed: Any) -> int:
        self.has_drawn_from_shared = True
        if seed is not None and not self._quiet:
            _explain_reseeding()
        entropy = self._seeder.entropy(Part.RESEED)
        # Children that ask for a fresh seed must differ. Stream version 1 fixes the first one's.
        return self._in_child(entropy) if seed is None and self._lineage != (1,) else entropy

    def _note_state(self, generator: Callable[[], Any]) -> None:
        if self._reseeded is not None:
            self._reseeded.add(state_of(generator()))

    def _in_child(self, entropy: int) -> int:
        if not self._lineage:
            return entropy
        words = np.random.SeedSequence(entropy, spawn_key=self._lineage).generate_state(4)
        return int.from_bytes(words.tobytes(), "little")

    def _numpy_entropy(self, bits: int) -> int:
        if _happens_once(sys._getframe(1)):
            return self._system_entropy(bits)
        self.has_drawn_from_shared = True
        return self._in_child(self._bits.fresh_entropy())

    def _python_entropy(self) -> int:
        self.has_drawn_from_shared = True
        self._seeder.unseeded += 1
        return self._in_child(self._seeder.entropy(Part.UNSEEDED + self._seeder.unseeded))

    def keyed(self, key: Key, compute: Callable[[], Observations]) -> Observations:
        """Have `compute` call the model, and use `seeding` before each observation."""
        if sharing := this_thread.sharing:
            from .in_threads import compute_in_thread

            return compute_in_thread(self, sharing, key, compute)
        with self.installed(key):
            return compute()

    @contextmanager
    def only_rng(self, key: Key) -> Iterator[None]:
        """Leave alone the generators that other threads have too."""
        self._seeder.use(key)
        self._keys_only_rng = True
        try:
            yield
        finally:
            self._keys_only_rng = False

    @contextmanager
    def noting_shared_draws(self) -> Iterator[None]:
        self.has_drawn_from_shared = bool(self.own.keyed)
        self._is_noting_draws, self._has_seeded = True, False
        try:
            yield
        finally:
            self._note_shared_draws()
            self._is_noting_draws = False

    def _note_shared_draws(self) -> None:
        if self._has_seeded and (self._numpy_seeder.moved() or self._twister.moved()):
            self.has_drawn_from_shared = True

    @contextmanager
    def installed(self, key: Key) -> Iterator[None]:
        """Put keyed generators in the place of the global ones, and restore those afterwards."""

        def seed(generator: random.Random, a: Any = None, version: int = 2) -> None:
            if a is None and generator is not PYTHON_GLOBAL and not _happens_once(sys._getframe(1)):
                a = self._python_entropy()
            plain_seed(generator, a, version)

        self._seeder.use(key)
        numpy_bits, python_class = _numpy_random.get_bit_generator(), type(PYTHON_GLOBAL)
        self._system_entropy, plain_seed = _entropy_source.randbits, random.Random.seed
        spare_normal = PYTHON_GLOBAL.gauss_next
        self._twister.save()
        _numpy_random.set_bit_generator(self._numpy)
        PYTHON_GLOBAL.__class__, _entropy_source.randbits = self._python_class, self._numpy_entropy
        random.Random.seed = seed  # type: ignore[assignment]
        _installed.append(self)
        try:
            yield
        finally:
            _installed.pop()
            random.Random.seed = plain_seed  # type: ignore[method-assign]
            _numpy_random.set_bit_generator(numpy_bits)
            PYTHON_GLOBAL.__class__, _entropy_source.randbits = python_class, self._system_entropy
            self._twister.restore()
            PYTHON_GLOBAL.gauss_next = spare_normal

    def seeding(self) -> Callable[[int, int], None]:
        """Return the function that points the generators at a design's observation."""
        if self._keys_only_rng:
            return self._seeder.seed
        return self._note_and_seed if self._is_noting_draws else self._seed

    def _note_and_seed(self, design: int, number: int) -> None:
        self._note_shared_draws()
        self._seed(design, number)
        self._has_seeded = True

    def _seed(self, design: int, number: int) -> None:
        if seed_all(
            self._seeder,
            self._numpy_seeder,
            _NUMPY_GLOBAL,
            self._twister,
            _PYTHON_GLOBAL,
            design,
            number,
        ):
            _numpy_random.set_bit_generator(self._numpy)  # drops a spare normal draw
        if self.own.keyed:
            self._quiet = True  # `from random import gauss` puts the global one among them
            self.own.seed(self._seeder)
            self._quiet = False

    def drew_from_globals(self) -> bool:
        if self._keys_only_rng:  # `in_threads` sees to that
            return False
        return self._numpy_seeder.moved() or self._twister.moved() or self._seeder.spawned > 0

    def states(self) -> list[bytes]:
        if self._keys_only_rng:
            return [state_of(self.rng)]
        own = (one for _, one in self.own.keyed)
        return [state_of(one) for one in (self.rng, np.random.mtrand._rand, PYTHON_GLOBAL, *own)]

    def start_marking(self) -> list[bytes]:
        """Return what `mark` needs to know of the time before an observation."""
        self._reseeded = set()
        return self.states()

    def mark(self, before: list[bytes]) -> float:
        """Return a hash of the streams that the last observation drew from, or 0 for none."""
        seeder, numpy = self._seeder, self._numpy_seeder
        moved = [now for was, now in zip(before, self.states(), strict=False) if now != was]
        # Seeding a generator isn't drawing from it.
        moved, self._reseeded = [now for now in moved if now not in (self._reseeded or ())], None
        derived = seeder.spawned or seeder.unseeded or seeder.forks or numpy.spawned
        if derived or seeder.read or numpy.read:
            moved.append(str(seeder.number).encode())
        return 1.0 + zlib.crc32(b"".join(moved)) if moved else 0.0

    def before_fork(self) -> None:
        self._seeder.forks += 1

    def after_fork(self) -> None:
        self._lineage, self._seeder.forks = (*self._lineage, self._seeder.forks), 0
        PYTHON_GLOBAL.seed()  # as Python does in every child


def _happens_once(frame: FrameType | None) -> bool:
    """Whether an import or the standard library wants the seed. Counting that would shift the
    streams of a process's first observation."""
    while frame and frame.f_globals.get("__name__") == "random":
        frame = frame.f_back
    if frame and frame.f_globals.get("__name__") in ("tempfile", "uuid", "secrets"):
        return True
    while frame and not is_ours(frame.f_code.co_filename):
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False


os.register_at_fork(
    before=lambda: _installed[-1].before_fork() if _installed else None,
    after_in_child=lambda: _installed[-1].after_fork() if _installed else None,
)
