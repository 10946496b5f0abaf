"""The rounds in which a search of a space or a front samples its first designs."""

from collections.abc import Iterator

from ..procedure import Procedure
from ..sampler import StepSampler


def field_rounds(sampler: StepSampler, size: int) -> Iterator[tuple[str, int]]:
    """Yield each round's name and its number of observations, for a field of `size` of them.

    A run that waits has one round. Any other adds small ones until half of `size` has come back.
    """
    counted_before = sampler.memory.setdefault("counted_before", int(sampler.count.sum()))
    for round in sampler.rounds(Procedure.UNLIMITED):
        back = sampler.count.sum() - counted_before
        if not sampler.remaining or round and (not sampler.asynchronous or 2 * back >= size):
            return
        yield f"field {round}", min(sampler.remaining, size // 8 + 1 if round else size)
