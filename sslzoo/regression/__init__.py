"""Regressions with one vector of coefficients."""
