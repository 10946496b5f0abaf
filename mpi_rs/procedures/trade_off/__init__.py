"""--trade-off: the designs that no other beats on every output. Start at `trade_off.py`."""
