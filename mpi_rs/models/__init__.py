"""Users' own models: Python functions, vectorised functions and external programs."""
