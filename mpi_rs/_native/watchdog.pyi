class Watchdog:
    design: int
    number: int
    busy: bool
    expired: bool
    overdue: bool
    watching: bool
    importing: bool
    poking: bool
    has_peers: bool
    def enter(self, design: int, number: int) -> None: ...
    def leave(self) -> None: ...
    def watch(
        self, where: bytes, warn_after: float, limit: float, seconds_left: float, stop: int
    ) -> None: ...
    def mirror_to(self, memory: object) -> None: ...
