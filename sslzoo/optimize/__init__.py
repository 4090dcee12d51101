"""Mode finders. They take arrays on the standardised scale and return named tuples."""
