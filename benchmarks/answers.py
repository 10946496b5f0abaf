"""Finding a program's answer in a very long output."""

import time
from pathlib import Path

from .running import run, show

# The answer comes first, and then the given number of bytes of a log.
PROGRAM = """printf "$1"; yes 'iteration 7 residual = 0.123456789' | head -c $2"""
FORMS = {
    "a number": ["9\\n"],
    "a label": ["profit = 9\\n", "--objective", "profit"],
    "a table": ["profit,wait\\n9,1\\n", "--objective", "profit"],
    "a pattern": ["<a p=9/>\\n", "--read", "p=p=(.*?)/"],
}


def answers() -> None:
    """one observation whose answer is followed by 100 MB, and by 1 GB, of log lines"""
    Path("program.sh").write_text(PROGRAM)
    Path("designs.csv").write_text("x\n1\n")
    for name, (text, *options) in FORMS.items():
        seconds = []
        for size in (10**8, 10**9):
            words = "--command", f"sh program.sh '{text}' {size} {{x}} {{seed}}", *options
            started = time.perf_counter()
            result = run(
                *words, "--designs", "designs.csv", "--procedure", "ea", "-c", 1, "--no-audit"
            )
            seconds.append(time.perf_counter() - started)
            assert result["selected"]["mean"] == 9
        figure = (
            "{:.1f} s, {:.1f} s, ".format(*seconds) + f"{result['usage'][0]['megabytes']:.0f} MB"
        )
        show(name, figure, "targets 10x the time, 200 MB")
