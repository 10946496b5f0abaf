"""A model that fails now and then, and notes each of its calls in a file."""

import os
import signal
import time
from pathlib import Path

FAILURE_RATE = 0.01


def simulate(design, rng, failure="never", nap=0.0):
    # `luck` differs between any two observations of a design, so it names this one.
    luck = rng.random()
    fails = failure != "never" and luck < FAILURE_RATE
    if fails and failure.endswith("once"):
        marker = Path(f"failed-{design['x']}-{luck}")
        fails = not marker.exists()
        marker.touch()
    if failure != "never":
        with open("calls", "a") as calls:
            calls.write(f"{design['x']} {fails:d}\n")
    time.sleep(nap)
    if fails and failure.startswith("killed"):
        os.kill(os.getpid(), signal.SIGKILL)
    if fails:
        raise ArithmeticError("no convergence")
    return {"gain": rng.normal(design["x"] / 8), "luck": luck}
