"""Smooth functions of the columns."""
