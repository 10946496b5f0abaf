"""Checks that a user's model repeats, uses its design, and is the one that the user meant."""
