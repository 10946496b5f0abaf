"""Turns what a model returns into the outputs that a run needs. Start at `reading.py`."""
