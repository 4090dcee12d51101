"""Models with a sparse precision matrix."""
