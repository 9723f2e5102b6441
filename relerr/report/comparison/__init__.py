"""A comparison of a user's models in words, in plots and as a page."""
