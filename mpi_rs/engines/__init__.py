"""Engines compute tasks: here, on MPI ranks or on an executor. Start at `engine.py`."""
