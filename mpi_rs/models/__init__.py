"""Models, built in or the user's. With its designs, a model is a problem: see `problem.py`."""
