"""The procedures that others have published, each by its authors' rules. Start at `efg.py`."""
