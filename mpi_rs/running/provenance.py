"""What a result was made with."""

import os
import platform
import sys
from collections import Counter
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.streams import STREAM_VERSION
from ..engines.engine import Engine
from ..process import launcher


@cache
def processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, None) or platform.processor() or platform.machine()


@cache
def _version(package: str) -> str | None:
    if loaded := getattr(sys.modules.get(package), "__version__", None):
        return loaded
    # An installer leaves the version in a folder's name, which is far quicker to find.
    if (spec := find_spec(package)) and spec.origin:
        found = [*Path(spec.origin).parents[1].glob(f"{package}-*.dist-info")]
        if len(found) == 1:
            return found[0].stem.partition("-")[2]
    from importlib.metadata import PackageNotFoundError, version  # which is slow

    try:
        return version(package)
    except PackageNotFoundError:
        return None


@cache
def _blas() -> str:
    """Name the BLAS libraries, each with the kernel that it has chosen for this processor."""
    from threadpoolctl import threadpool_info

    pools = (one for one in threadpool_info() if one["user_api"] == "blas")
    return ", ".join(
        sorted({f"{one['internal_api']} {one.get('architecture', '')}".strip() for one in pools})
    )


def changed_libraries(was: dict[str, Any], now: dict[str, Any], searches: bool) -> list[str]:
    """Name the changes that matter: NumPy's for its distributions, and others for a search."""
    names = {"numpy": "NumPy"} | ({"scipy": "SciPy", "blas": "the BLAS kernel"} if searches else {})
    changed = (key for key in names if was.get(key, now[key]) != now[key])
    return [f"{names[key]} has changed from {was[key]} to {now[key]}" for key in changed]


def describe(engine: Engine) -> dict[str, Any]:
    mpi = sys.modules.get("mpi4py.MPI")
    library = mpi and " ".join(mpi.Get_library_version().splitlines()[0].strip("\0").split())
    return {
        "mpi_rs": __version__,
        "stream_version": STREAM_VERSION,
        "python": platform.python_version(),
        **{package: _version(package) for package in ("numpy", "scipy", "h5py", "mpi4py")},
        "blas": _blas(),
        "mpi_library": library,
        "launcher": launcher.launcher_name(),
        "ranks": engine.ranks,
        "host": os.uname().nodename,
        "workers_by_host": dict(Counter(engine.hosts)),
        "workers_by_kernel": dict(Counter(engine.kernels)),
        "processor": processor(),
        "platform": f"{platform.system()} {platform.release()} {platform.machine()}",
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }
