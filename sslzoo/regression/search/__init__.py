"""Finding the mode of a regression."""
