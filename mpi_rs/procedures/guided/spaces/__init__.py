"""`guided` on a space, where it makes the designs as it goes. Start at `in_space.py`."""
