"""Spaces: designs that are described by ranges and constraints, and never listed in full."""
