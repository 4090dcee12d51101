"""Coefficients that are curves in time."""
