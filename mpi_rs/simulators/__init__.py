"""Simulators, built in or the user's. With its designs, a simulator is a problem."""
