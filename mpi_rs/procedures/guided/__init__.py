"""`guided`: a search by models. Start at `guided.py`."""

from .guided import Guided

__all__ = ["Guided"]
