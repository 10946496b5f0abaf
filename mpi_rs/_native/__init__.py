"""The compiled modules."""

from importlib.machinery import PathFinder

if PathFinder.find_spec("estimates", __path__) is None:
    # After `pip install .`, Python run inside the checkout finds these sources first, while the
    # compiled modules are in the installed copy.
    import sys
    from pathlib import Path

    _installed = [str(Path(entry, "mpi_rs", "_native")) for entry in sys.path]
    __path__.extend(path for path in _installed if PathFinder.find_spec("estimates", [path]))
    if len(__path__) == 1:
        raise ImportError(
            "mpi_rs's compiled modules are not built. In the checkout, run `make build`, "
            "or `pip install -e .` in your own environment."
        )
