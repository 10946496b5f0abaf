"""Joins a procedure to an engine: batches, timing, and state that can be saved."""
