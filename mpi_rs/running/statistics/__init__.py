"""Turns a run's estimates into its result: intervals, feasibility and advice."""
