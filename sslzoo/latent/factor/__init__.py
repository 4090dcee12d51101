"""Sparse factor analysis."""
