"""`relerr.compare` and `relerr.Scorer`, and the steps from scores to a result."""
