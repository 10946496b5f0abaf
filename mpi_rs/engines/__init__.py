"""Engines run work in this process or on MPI workers, behind one interface."""
