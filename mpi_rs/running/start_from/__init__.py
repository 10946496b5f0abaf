"""--start-from: designs to try first, and results that the user has from elsewhere."""

from .start import StartFrom

__all__ = ["StartFrom"]
