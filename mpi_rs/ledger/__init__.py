"""What a run knows: each design's statistics, and what it has spent. Start at `ledger.py`."""
