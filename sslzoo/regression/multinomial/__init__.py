"""Three or more unordered classes."""
