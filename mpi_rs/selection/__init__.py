"""The core, which asks for observations and is told them. Start at `core.py`."""
