"""Macro-replications over grids of problems and procedures."""
