"""Runs the real program for a benchmark. As a script, it is one rank that records its usage."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent


def run(
    *words: object, ranks: int = 1, seed: int = 1, hosts: Any = None, **environment: str
) -> dict[str, Any]:
    """Its JSON, with each rank's peak memory and processor time added."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [sys.executable, __file__, *map(str, words), "--json", "--quiet"]
    command += ["--seed", str(seed), "-o", "bench.h5", "--overwrite"]
    command = hosts.launched(ranks, command) if hosts else launcher + command
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    usage = [json.loads(Path(f"usage-{rank}").read_text()) for rank in range(ranks)]
    return json.loads(done.stdout) | {"usage": usage}


def phase(result: dict[str, Any], name: str) -> dict[str, Any]:
    return next(one for one in result["phases"] if one["name"] == name)


def show(what: str, figure: str, beside: str = "") -> None:
    print(f"  {what:<52}{figure:>26}   {beside}".rstrip(), flush=True)


if __name__ == "__main__":
    from mpi_rs.cli.main import main
    from mpi_rs.process.launcher import announced_rank

    status, used = main(), resource.getrusage(resource.RUSAGE_SELF)
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    record = {"megabytes": megabytes, "processor_seconds": used.ru_utime + used.ru_stime}
    Path(f"usage-{announced_rank()}").write_text(json.dumps(record))
    sys.exit(status)
