"""The ladder of spike rates, and the choice among the modes on it."""
