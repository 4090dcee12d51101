"""Adaptive Bayesian SLOPE: selection at a target false discovery rate, with missing cells."""
