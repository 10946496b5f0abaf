"""Finished or partial results: their files, summaries and pages. Nothing here needs MPI."""
