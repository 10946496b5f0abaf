"""Gives every generator that a Python model draws from the stream of the observation under way."""
