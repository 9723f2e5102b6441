"""Warnings that a verdict may be wrong, and notes. docs/warnings.md gives the reasons."""
