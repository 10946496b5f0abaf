"""The HDF5 format. docs/output.md describes it."""

import array
import json
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Columns, design_at
from ..core.plain import plain
from ..errors import InputError
from ..results.run import Run
from ..results.study import Study
from . import cell_types
from .spool import BLOCK_ROWS, Spool

FORMAT_VERSION = 1
KINDS: dict[str, type[Run] | type[Study]] = {"run": Run, "study": Study}
# The groups that every release has written. Any other table is empty if the file lacks it.
_REQUIRED = ("designs", "alternatives", "seeding", "workers", "trace", "replications")
_TYPES = "/types"


def write(file: Any, result: Run | Study, checkpoint: Any, spool: Spool | None = None) -> None:
    """Write a whole HDF5 file into the open binary `file`."""
    import h5py

    with h5py.File(file, "w") as root:
        root.attrs.update(format_version=FORMAT_VERSION, kind=result.kind, status=result.status)
        summary = result.summary()
        root.attrs["summary"] = json.dumps(plain(summary))
        for name in ("settings", "provenance", "warnings"):
            root.attrs[name] = json.dumps(plain(getattr(result, name)))
        for attribute, group in result.TABLES.items():
            if (table := getattr(result, attribute)) or group != "pairs":
                _write_table(root, group, table)
        if isinstance(result, Run):
            root.attrs["selected"] = result.selected.index if result.selected else -1
            _write_table(root, "phases", _as_table(summary["phases"]))
            for attribute in ("outputs", "summaries") if result.summaries else ("outputs",):
                group = root.create_group(attribute, track_order=True)
                tables = getattr(result, attribute)
                for name, table in tables.items():
                    safe = _safe_name(name, tables, group)
                    _write_table(group, safe, table)
                    group[safe].attrs["name"] = _storable(name)
            if spool:
                _write_spool(root.create_group("observations", track_order=True), spool)
        else:
            _write_table(root, "cells", _as_table(summary["cells"]))
        if checkpoint is not None:
            group = root.create_group("checkpoint")
            group.attrs["state"] = json.dumps(_store_arrays(group, checkpoint))


def _as_table(rows: list[dict[str, Any]]) -> Columns:
    table = {}
    for name in rows[0] if rows else ():
        missing = (np.nan, np.nan) if name.endswith("_interval") else np.nan
        cells = [missing if row[name] is None else row[name] for row in rows]
        table[name] = np.array([json.dumps(c) if isinstance(c, dict) else c for c in cells])
    return table


def _safe_name(name: str, names: Collection[str], group: Any) -> str:
    """Return a name that HDF5 takes as it is, without a slash and other than a lone point."""
    safe = "%2E" if name == "." else _storable(name).replace("/", "%2F")
    while safe != name and (safe in names or safe in group):
        safe += "_"
    return safe


def _write_spool(group: Any, spool: Spool) -> None:
    for name, kind in spool.kinds.items():
        dataset = group.create_dataset(_safe_name(name, spool.kinds, group), (spool.size,), kind)
        dataset.attrs["name"] = _storable(name)
        for start, block in spool.blocks(name):
            dataset[start : start + len(block)] = block


def observation_blocks(path: str | os.PathLike[str], rows: int = BLOCK_ROWS) -> Iterator[Columns]:
    """Yield a file's kept observations in blocks, if it has any."""
    import h5py

    with open(path, "rb") as file, h5py.File(file, "r") as root:
        datasets = list(root.get("observations", {}).values())
        for start in range(0, len(datasets[0]) if datasets else 0, rows):
            yield {one.attrs["name"]: one[start : start + rows] for one in datasets}


def _write_table(root: Any, group_name: str, table: Columns) -> None:
    group = root.create_group(group_name, track_order=True)
    for name, column in table.items():
        safe = _safe_name(name, table, group)
        if column.dtype.kind in "biuf":
            dataset = group.create_dataset(safe, data=column)
        else:
            dataset = _write_as_text(group, safe, column.astype(object, copy=False))
        dataset.attrs["name"] = name


def _write_as_text(group: Any, name: str, column: Any) -> Any:
    import h5py

    cells = column.tolist()
    if all(type(cell) is str and cell.isprintable() for cell in cells):
        return group.create_dataset(name, data=column, dtype=h5py.string_dtype())
    spelled = ["" if cell is None else str(cell) for cell in cells]
    if not all(map(str.isprintable, spelled)):
        spelled = list(map(_storable, spelled))
    texts = np.fromiter(spelled, object, len(spelled))
    dataset = group.create_dataset(name, data=texts, dtype=h5py.string_dtype())
    _write_types(dataset, cell_types.types_of(column, texts))
    return dataset


def _write_types(dataset: Any, types: cell_types.CellTypes) -> None:
    # They lie apart, so that a table's own group has nothing but its columns.
    group = dataset.file.create_group(_TYPES + dataset.name)
    group["codes"] = types.codes.astype(np.int32)
    group["values"] = types.values


def _storable(text: str) -> str:
    if text.isprintable():
        return text
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


def _read_table(group: Any) -> Columns:
    return {dataset.attrs["name"]: _read_column(dataset) for dataset in group.values()}


def _read_column(dataset: Any) -> Any:
    if dataset.dtype.kind != "O":
        return dataset[()]
    texts = dataset.asstr()[()]
    group = dataset.file.get(_TYPES + dataset.name)
    if group is None:
        return texts
    types = cell_types.CellTypes(group["codes"][()], group["values"].asstr()[()])
    return cell_types.with_types(texts, types)


def _restore_values(run: Run) -> None:
    """Give the candidates those values from the table that the summary's JSON has changed."""
    candidates = [*run.top, *run.runners_up, *run.near_misses, *(run.front or ())]
    if run.surely_feasible:
        candidates.append(run.surely_feasible)
    for candidate in candidates:
        for name, value in design_at(run.designs, candidate.index).items():
            if plain(value) is not value:  # such as a tuple, a date or infinity
                candidate.design[name] = value


def _store_arrays(group: Any, state: Any, name: str = "state") -> Any:
    """Return the state with each array moved into a dataset and replaced by that dataset's name."""
    if isinstance(state, np.ndarray | array.array):
        group[name] = np.array(state, copy=isinstance(state, array.array))
        return {"dataset": name}
    if isinstance(state, dict):
        return {key: _store_arrays(group, item, f"{name}.{key}") for key, item in state.items()}
    return state.item() if isinstance(state, np.generic) else state


def read(path: str | os.PathLike[str], with_checkpoint: bool = False) -> tuple[Run | Study, Any]:
    import h5py

    path = Path(path)
    if not path.is_file():
        raise InputError(f"there is no file {path}. Check its name and the working directory.")
    try:
        # Through a Python file, HDF5 takes no lock; locks fail on many shared file systems.
        with path.open("rb") as file, h5py.File(file, "r") as root:
            return _read(path, root, with_checkpoint)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(
            f"{path} can't be read: {error.strerror}. Check its permissions."
        ) from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, ArithmeticError) as error:
        what = "is not an HDF5 file" if "signature" in str(error) else "is truncated or damaged"
        raise InputError(
            f"{path} {what} ({error}). It was left as it is. Name a file that mpi_rs wrote, or "
            "copy it again from its source."
        ) from None


def _read(path: Path, root: Any, with_checkpoint: bool) -> tuple[Run | Study, Any]:
    version = root.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this mpi_rs can read "
            f"({FORMAT_VERSION}). Upgrade mpi_rs."
        )
    kind = KINDS.get(str(root.attrs.get("kind")))
    if version is None or kind is None:
        raise InputError(f"{path} is an HDF5 file, but not from mpi_rs. Name another file.")
    tables: dict[str, Any] = {
        attribute: _read_table(root[group] if group in _REQUIRED else root.get(group, {}))
        for attribute, group in kind.TABLES.items()
    }
    for attribute in ("outputs", "summaries") if kind is Run else ():
        groups = root.get(attribute, {}).values()
        tables[attribute] = {group.attrs["name"]: _read_table(group) for group in groups}
    result = kind.from_dict(
        json.loads(root.attrs["summary"]),
        status=root.attrs["status"],
        output=str(path),
        **{name: json.loads(root.attrs[name]) for name in ("settings", "provenance")},
        **tables,
    )
    if isinstance(result, Run):
        _restore_values(result)
    if not with_checkpoint or "checkpoint" not in root:
        return result, None

    def fetch(item: dict[str, Any]) -> Any:
        return root["checkpoint"][item["dataset"]][()] if set(item) == {"dataset"} else item

    return result, json.loads(root["checkpoint"].attrs["state"], object_hook=fetch)
