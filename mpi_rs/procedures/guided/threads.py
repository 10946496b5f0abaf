"""Holds the linear algebra to one thread, since a product's last bits depend on their number."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit BLAS to one thread. Don't sample inside, or a model in this process is limited too."""
    with _libraries().limit(limits=1):
        yield
