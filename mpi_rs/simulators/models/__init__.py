"""Users' models: what all kinds share, and the kinds that are Python functions."""
