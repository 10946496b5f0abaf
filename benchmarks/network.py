"""What a slow network costs, on the three test hosts."""

import runpy
import shutil
from pathlib import Path
from statistics import mean

from .running import HERE, run, show

WORKERS = 24
_HOSTS = runpy.run_path(str(HERE.parent / "tests/hosts.py"))
obstacle, three_hosts = _HOSTS["obstacle"], _HOSTS["three_hosts"]


def network() -> None:
    """200 designs at c = 30 on 24 workers over three hosts, with 1 ms of delay on every link"""
    if reason := obstacle() or (not shutil.which("wirefilter") and "it needs vde-wirefilter"):
        print(f"  skipped: {reason}")
        return
    Path("designs.csv").write_text("x\n" + "".join(f"{x}\n" for x in range(200)))
    with three_hosts() as near, three_hosts(delay_milliseconds=1) as far:
        for law, seeds in (("even", (1,)), ("lognormal", (1, 2, 3))):
            for procedure in ("adaptive", "efg++", "async-efg++"):
                words = "--simulator", f"{HERE / 'models.py'}:{law}", "--designs", "designs.csv"
                words += "-c", "30", "--procedure", procedure
                without, delayed = (
                    mean(
                        run(*words, ranks=WORKERS + 1, seed=seed, hosts=hosts)["useful_utilization"]
                        for seed in seeds
                    )
                    for hosts in (near, far)
                )
                show(
                    f"{law} times of 50 ms: {procedure}",
                    f"{delayed:.1%} useful",
                    f"{without:.1%} with no delay; target: within 5 points",
                )
