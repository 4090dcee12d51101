"""One graph."""
