"""Loads the user's Python code, looks into it, and sends it to other processes."""
