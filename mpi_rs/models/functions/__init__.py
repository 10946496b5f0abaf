"""Models that are Python functions. Start at `function.py`."""
