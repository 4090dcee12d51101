"""Columns that enter or leave together."""
