"""Two classes, counts and positive amounts."""
