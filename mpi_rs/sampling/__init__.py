"""Answers a procedure's requests for observations, and keeps the state that is saved.

A procedure calls a `Session`, which asks the `Scheduler`, which gives tasks to an engine. The
results come back the same way, and the session adds them to the `DesignStatistics`.
"""
