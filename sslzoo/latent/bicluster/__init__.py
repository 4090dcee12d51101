"""Biclustering."""
