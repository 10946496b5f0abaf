"""Values as JSON can hold them, and as a terminal can show them."""

import math
from typing import Any
from unicodedata import category

import numpy as np


def plain(value: Any) -> Any:
    """Return a value as strict JSON would give it back.

    Objects that JSON lacks become their text.
    """
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def printable(value: Any) -> str:
    """Return text with its control characters spelled out, so that none reaches a terminal."""
    return "".join(
        c if c.isprintable() or category(c) == "Zs" else repr(c)[1:-1] for c in str(value)
    )
