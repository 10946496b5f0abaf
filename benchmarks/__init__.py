"""Benchmarks. `make bench` runs those of speed; docs/performance.md has the figures."""
