"""Benchmarks, run by `make bench`. Each figure is a ratio to a baseline that is measured in turn with it."""
