"""PyPRS's FBKT beside ours, on the same flow line, budget and cores."""

import json
import os
import subprocess
from pathlib import Path

from .running import HERE, run, show

PYTHON = Path(os.environ.get("PYPRS_PYTHON", HERE.parent / ".venv-pyprs/bin/python"))
# Ray listens on every interface, so it gets a network of its own that has only loopback.
LOOPBACK_ONLY = [
    "unshare",
    "--map-root-user",
    "--net",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "sh",
]
S1, S2, BUDGET = 20, 20, 324_900


def pyprs() -> None:
    """fbkt at k = 3,249 and c = 100 on all cores, without either program's start-up"""
    cores = os.cpu_count() or 1
    call = f"import pyprs_flowline; pyprs_flowline.main({S1}, {S2}, {BUDGET}, {cores})"
    environment = os.environ | {"PYTHONPATH": str(HERE), "RAY_USAGE_STATS_ENABLED": "0"}
    try:
        subprocess.run(
            [*LOOPBACK_ONLY, PYTHON, "-c", call],
            env=environment,
            capture_output=True,
            text=True,
            timeout=900,
            check=True,
        )
    except (OSError, subprocess.SubprocessError) as error:
        print(f"  PyPRS did not run: {str(getattr(error, 'stderr', None) or error)[-600:]}")
        return
    theirs = json.loads(Path("pyprs.json").read_text())
    ours = run("--problem", f"flowline:s1={S1},s2={S2}", "--procedure", "fbkt", ranks=cores + 1)
    figure = f"{ours['wall_seconds']:.2f} s, {theirs['seconds'] / ours['wall_seconds']:.0f}x"
    show("fbkt", figure, f"PyPRS {theirs['seconds']:.1f} s")
