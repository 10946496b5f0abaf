"""`guided`: learns from neighbouring designs where to look. docs/guided.md describes it."""

from .guided import Guided

__all__ = ["Guided"]
