"""Benchmarks, studies and generators that are not part of the package. See README.md."""
