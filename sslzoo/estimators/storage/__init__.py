"""Format 1, which saves a fit's objects."""
