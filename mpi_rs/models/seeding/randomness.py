"""Points every generator that a Python model may draw from at the observation's own stream.

`Randomness` does that for `rng` and for the global generators, and has `OwnGenerators` do it for
those that the model keeps.
"""

import _random
import hashlib
import os
import pickle
import random
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from ..._native.generators import Seeder, TwisterSeeder, seed_all
from ...core.streams import Key
from ...core.work import Observations
from ...errors import is_ours, tell
from ..user_code.inspection import held_generators, named_generators, walk
from .parts import Part
from .turns import this_thread

PYTHON_GLOBAL: Any = random.seed.__self__  # type: ignore[attr-defined]
NUMPY_GLOBAL: Any = np.random.mtrand._rand

_numpy_random: Any = np.random  # its type stubs omit the two functions that swap its generator
_entropy_source: Any = np.random.bit_generator  # where default_rng() goes for a seed
# Plain numbers are quicker to pass for each observation.
_NUMPY_PART = int(Part.NUMPY_GLOBAL)
_PYTHON_PART = int(Part.PYTHON_GLOBAL)
# Those that are in the place of the global generators just now. The last one has a model running.
_installed: list["Randomness"] = []


class KeyedBits(np.random.SFC64):
    """A bit generator that belongs to the observation, as does all that is spawned or copied."""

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


class Randomness:
    """The generators that a Python model may draw from, each seeded for every observation."""

    def __init__(self, function: Any) -> None:
        self._bits = KeyedBits()
        self._seeder = self._bits.seeder
        self.rng = np.random.Generator(self._bits)
        self.own = OwnGenerators(function)
        self._twister = TwisterSeeder(PYTHON_GLOBAL)
        self._make_global_stand_ins()
        #: In a forked child: which fork of the observation it is, at each generation.
        self._lineage: tuple[int, ...] = ()
        self._is_seeding_own = False
        #: During an audited call: the states in which the model's own seeding left generators.
        self._reseeded: set[bytes] | None = None

        #: Whether the last calls that were made alone in a thread drew from more than `rng`.
        self.has_drawn_from_shared = False
        self._is_noting_draws = False
        self._has_seeded = False
        self._keys_only_rng = False

    def _make_global_stand_ins(self) -> None:
        reseeding = self._reseeding
        note_state = self._note_state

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
        if seed is not None and not self._is_seeding_own:
            _explain_reseeding()
        entropy = self._seeder.entropy(Part.RESEED)
        # Children that ask for a fresh seed must differ. Stream version 1 fixes the first one's.
        if seed is None and self._lineage != (1,):
            return self._in_child(entropy)
        return entropy

    def _note_state(self, generator: Callable[[], Any]) -> None:
        if self._reseeded is not None:
            self._reseeded.add(_state_of(generator()))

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
        self._is_noting_draws = True
        self._has_seeded = False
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
        numpy_bits = _numpy_random.get_bit_generator()
        python_class = type(PYTHON_GLOBAL)
        plain_seed = random.Random.seed
        spare_normal = PYTHON_GLOBAL.gauss_next
        self._system_entropy = _entropy_source.randbits
        self._twister.save()
        _numpy_random.set_bit_generator(self._numpy)
        PYTHON_GLOBAL.__class__ = self._python_class
        _entropy_source.randbits = self._numpy_entropy
        random.Random.seed = seed  # type: ignore[assignment]
        _installed.append(self)
        try:
            yield
        finally:
            _installed.pop()
            random.Random.seed = plain_seed  # type: ignore[method-assign]
            _numpy_random.set_bit_generator(numpy_bits)
            PYTHON_GLOBAL.__class__ = python_class
            _entropy_source.randbits = self._system_entropy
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
            _NUMPY_PART,
            self._twister,
            _PYTHON_PART,
            design,
            number,
        ):
            _numpy_random.set_bit_generator(self._numpy)  # drops a spare normal draw
        if self.own.keyed:
            self._is_seeding_own = True  # `from random import gauss` puts the global one among them
            self.own.seed(self._seeder)
            self._is_seeding_own = False

    def drew_from_globals(self) -> bool:
        if self._keys_only_rng:  # `in_threads` sees to that
            return False
        return self._numpy_seeder.moved() or self._twister.moved() or self._seeder.spawned > 0

    def shared_states(self) -> list[bytes]:
        """Return the states of the generators that the whole process shares."""
        return [_state_of(NUMPY_GLOBAL), _state_of(PYTHON_GLOBAL)]

    def _states(self) -> list[bytes]:
        if self._keys_only_rng:
            return [_state_of(self.rng)]
        own = [_state_of(generator) for _, generator in self.own.keyed]
        return [_state_of(self.rng), *self.shared_states(), *own]

    def start_marking(self) -> list[bytes]:
        """Return what `mark` needs to know of the time before an observation."""
        self._reseeded = set()
        return self._states()

    def mark(self, before: list[bytes]) -> float:
        """Return a hash of the streams that the last observation drew from, or 0 for none."""
        seeder = self._seeder
        numpy = self._numpy_seeder
        only_seeded = self._reseeded or set()  # seeding a generator isn't drawing from it
        self._reseeded = None
        pairs = zip(before, self._states(), strict=False)
        moved = [now for was, now in pairs if now != was and now not in only_seeded]
        derived = seeder.spawned or seeder.unseeded or seeder.forks or numpy.spawned
        if derived or seeder.read or numpy.read:
            moved.append(str(seeder.number).encode())
        return 1.0 + zlib.crc32(b"".join(moved)) if moved else 0.0

    def before_fork(self) -> None:
        self._seeder.forks += 1

    def after_fork(self) -> None:
        self._lineage += (self._seeder.forks,)
        self._seeder.forks = 0
        PYTHON_GLOBAL.seed()  # as Python does in every child


@cache
def _explain_reseeding() -> None:
    tell("the model seeds a global generator; its seed is mixed with each observation's stream")


def _happens_once(frame: FrameType | None) -> bool:
    """Say whether an import or the standard library wants the seed.

    Counting that would shift the streams of a process's first observation.
    """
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


class _Resting(NamedTuple):
    """A generator that hasn't moved from the state in which it was found."""

    part: int
    generator: Any
    state: bytes


class OwnGenerators:
    """The long-lived generators of a model or its packages, which would tie results to the ranks.

    One that the code names is always keyed. Any other is keyed once it has been seen to move, since
    one that never does may stand for fixed data.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        #: Pairs of a part of the observation's random numbers, and the generator that gets it.
        self.keyed: list[tuple[int, Any]] = []
        for place, generator in enumerate(named_generators(function)):
            if generator is not NUMPY_GLOBAL:
                self.keyed.append((Part.OWN_GENERATORS + place, generator))
        self._known = {id(_core(generator)): generator for _, generator in self.keyed}
        self._resting: list[_Resting] = []
        self._modules_at_search = 0
        self._search()

    def _search(self) -> bool:
        """Look for generators, and say whether there are new ones."""
        before = len(self._resting)
        for path, generator in held_generators(list(walk(self._function))):
            if _can_be_keyed(generator) and id(_core(generator)) not in self._known:
                self._known[id(_core(generator))] = generator
                digest = hashlib.blake2b(path.encode(errors="replace"), digest_size=8).digest()
                part = Part.HELD_GENERATORS | int.from_bytes(digest, "little")
                self._resting.append(_Resting(part, generator, _state_of(generator)))
        return len(self._resting) > before

    def escaped(self) -> bool:
        """Say whether the last calls may have used an unkeyed generator, and must be redone."""
        still_resting = []
        for one in self._resting:
            if _state_of(one.generator) == one.state:
                still_resting.append(one)
            else:
                self.keyed.append((one.part, one.generator))
        has_moved = len(still_resting) < len(self._resting)
        self._resting = still_resting
        # The first call, and any that imports, may have made new ones.
        if self._modules_at_search == len(sys.modules):
            return has_moved
        self._modules_at_search = len(sys.modules)
        return self._search() or has_moved

    def seed(self, seeder: Seeder) -> None:
        for part, generator in self.keyed:
            _reseed(generator, seeder.entropy(part))


def _core(generator: Any) -> Any:
    return generator.bit_generator if isinstance(generator, np.random.Generator) else generator


def _can_be_keyed(generator: Any) -> bool:
    if generator is PYTHON_GLOBAL or generator is NUMPY_GLOBAL:
        return False
    if isinstance(generator, random.Random):  # a subclass may be another generator altogether
        return type(generator).random is random.Random.random
    return not isinstance(_core(generator), KeyedBits)


def _state_of(generator: Any) -> bytes:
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
