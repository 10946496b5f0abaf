"""Runs a procedure that the user has written as a function of a sampler."""
