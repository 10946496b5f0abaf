"""The procedure `adaptive`, which samples by doubt. Start with `adaptive.py`."""
