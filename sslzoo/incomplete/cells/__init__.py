"""The hidden cells of a table that a graph or factors model as normal rows."""
