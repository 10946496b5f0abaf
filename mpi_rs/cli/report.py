"""The `report` command."""

from importlib import import_module
from pathlib import Path
from typing import Any

from ..core.safe_writing import check_folder, check_replaceable, replacing
from ..errors import InputError, tell
from ..options import values
from ..options.settings import read_value
from ..reports import REPORTS
from ..results.run import Run
from ..results.study import Study, merge
from ..storage import hdf5
from .commands import Job


def report(options: dict[str, Any], job: Job) -> Run | Study:
    targets = {name: Path(options[name]) for name in (*REPORTS, "output") if name in options}
    taken = [Path(name).resolve() for name in options["files"]]
    for name, path in targets.items():
        if path.resolve() in taken:
            raise InputError(
                f"--{name} {path} is already an input or output here. Name another file."
            )
        check_folder(path, f"--{name}")
        check_replaceable(path, options["overwrite"], "--overwrite")
        taken.append(path.resolve())

    result, *others = parts = [hdf5.read(name)[0] for name in options["files"]]
    if others or "output" in targets:
        studies = [part for part in parts if isinstance(part, Study)]
        if len(studies) < len(parts):
            raise InputError("only the parts of a study can be merged. Report runs one at a time.")
        result = merge(studies)
    if isinstance(result, Run):
        labels = read_value("--label", options.get("labels", {}), values.labels) or {}
        result.settings |= {"labels": (result.settings.get("labels") or {}) | labels}
        result.settings["verbose"] = options.get("verbose", False)
    for name, path in targets.items():
        with replacing(path) as file:
            if name in REPORTS:
                import_module(f"..reports.{REPORTS[name][0]}", __package__).write(result, file)
            else:
                result.output = str(path)
                hdf5.write(file, result, None)
        tell(f"wrote {path}")
    return result
