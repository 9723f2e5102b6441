"""Scores, intervals, the best set and warnings. NumPy and SciPy only, no I/O."""
