"""The `report` command."""

from pathlib import Path
from typing import Any

from ..errors import InputError, tell
from ..results import storage
from ..results.export import write_csv
from ..results.output import check_folder, check_replaceable, replacing
from ..results.page import page
from ..results.run import Result
from ..results.study import StudyResult, merge
from .commands import Job


def report(options: dict[str, Any], job: Job) -> Result | StudyResult:
    targets = {name: Path(options[name]) for name in ("csv", "html", "output") if name in options}
    taken = [Path(name).resolve() for name in options["files"]]
    for name, path in targets.items():
        if path.resolve() in taken:
            raise InputError(
                f"--{name} {path} is already an input or output here. Name another file."
            )
        check_folder(path, f"--{name}")
        check_replaceable(path, options["overwrite"], "--overwrite")
        taken.append(path.resolve())

    result, *others = parts = [storage.read(name)[0] for name in options["files"]]
    if others or "output" in targets:
        studies = [part for part in parts if isinstance(part, StudyResult)]
        if len(studies) < len(parts):
            raise InputError("only the parts of a study can be merged. Report runs one at a time.")
        result = merge(studies)
    for name, path in targets.items():
        if name == "csv":
            write_csv(path, result.columns())
        else:
            with replacing(path) as file:
                if name == "html":
                    file.write(page(result).encode(errors="backslashreplace"))
                else:
                    result.output = str(path)
                    storage.write(file, result, None)
        tell(f"wrote {path}")
    return result
