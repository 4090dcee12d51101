"""Two classes, ordered grades, or many classes."""
