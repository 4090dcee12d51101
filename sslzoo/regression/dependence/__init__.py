"""Rows that are not independent: random effects, and autoregressive errors."""
