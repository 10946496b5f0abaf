"""Simulators that only take time."""

import time
from typing import Any


def sleep(design: dict[str, Any], rng: Any) -> float:
    time.sleep(design["seconds"])
    return rng.random()
