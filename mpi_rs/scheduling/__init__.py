"""Keeps an engine's workers busy with what a selection asks for. Start at `scheduler.py`."""
