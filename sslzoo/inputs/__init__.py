"""Checking and scaling what the user passes in."""
