"""Regression with several responses, and a graph of their residuals."""
