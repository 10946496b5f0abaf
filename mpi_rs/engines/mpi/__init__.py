"""The MPI engine. Rank 0's side starts at `engine.py`, and a worker's at `worker.py`."""
