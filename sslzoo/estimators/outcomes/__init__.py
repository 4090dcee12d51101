"""Kinds of response. Each connects a regression estimator to the engines for its likelihood."""
