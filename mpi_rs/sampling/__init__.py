"""Carries out a procedure's plans, and keeps the state that is saved.

The `Loop` gives each plan to a policy for waiting, which has the `Scheduler` give tasks to an
engine. The results come back the same way, and the `Ledger` counts them.
"""
