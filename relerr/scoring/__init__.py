"""From checked rows to doubly robust scores."""
