"""`compare`: users' own models on their own data."""
