"""Repeats, metrics and the result store."""
