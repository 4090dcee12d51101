"""The three parts of a regression, and the rows that they are made from."""
