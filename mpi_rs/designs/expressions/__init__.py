"""The language of constraints, and of the conditions under which a factor applies.

An expression takes only arithmetic and logic, so a config file can't run code. docs/spaces.md says
what one means.
"""
