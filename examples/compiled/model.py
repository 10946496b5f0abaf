"""A vectorised model around compiled code. First build that: cythonize -i waiting.pyx"""

from typing import Any

from waiting import mean_waits

import mpi_rs

JOBS = 200


@mpi_rs.vectorized
def simulate(designs: dict[str, Any], rng: Any) -> Any:
    """The cost of a server's rate, plus that of waiting."""
    gaps = rng.exponential(size=(len(rng), JOBS))
    services = rng.exponential(size=(len(rng), JOBS)) / designs["rate"][:, None]
    return designs["rate"] + 4 * mean_waits(gaps, services)
