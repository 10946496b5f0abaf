from ..core.arrays import Floats, Integers, Requests
from .buffer import ColumnBuffer
from .estimates import CompiledSimulator, Estimates

class GreedyLoop:
    has_dropped: bool
    is_steady: bool
    def __init__(
        self,
        estimates: Estimates,
        tie_breakers: Floats,
        contenders: Integers,
        offset: int,
        width: int,
        stage: int,
    ) -> None: ...
    def leader(self) -> int: ...
    def run_on(self, source: CompiledSimulator, sign: float, limit: int, enough: int) -> int: ...
    def run(
        self, buffer: ColumnBuffer, limit: int, used: list[tuple[int, int, int]] | None = None
    ) -> int: ...
    def needed(self, limit: int) -> Requests: ...
    def likely(
        self, buffer: ColumnBuffer, limit: int, fill: int, most: int, room: int
    ) -> Requests: ...
