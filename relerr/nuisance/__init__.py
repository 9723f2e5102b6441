"""Outcome means and propensities for the relative-error score."""
