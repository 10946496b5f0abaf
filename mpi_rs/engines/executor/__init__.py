"""The engine on a `concurrent.futures.Executor`: this side in `engine.py`, and its workers'."""
