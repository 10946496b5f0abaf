"""Sees one job through, from its options to its stored result. Start at `job.py`."""
