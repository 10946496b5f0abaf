"""Carries out a procedure's plans, and keeps the state that is saved.

The `Loop` gives each plan to a policy for waiting, which yields it as a batch: see `steps.py`. The
`Scheduler` turns batches into tasks for an engine, and the `Ledger` counts the results.
"""
