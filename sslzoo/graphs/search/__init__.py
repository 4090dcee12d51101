"""Finding the mode of one or several precision matrices."""
