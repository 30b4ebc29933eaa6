"""A compiled likelihood and bootstrap for visits with covariates that do not change.

It is sealed: tests hold it equal to the engine, and it takes no new features.
benchmarks/shortcuts.py measures what it gains.
"""
