"""What the observations show: intervals, verdicts and comparisons. Start at `snapshot.py`."""
