"""Several model families, combined on held-out rows."""
