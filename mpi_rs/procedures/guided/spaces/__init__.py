"""The search of a space, which makes the designs as it goes. Start at `space_search.py`."""
