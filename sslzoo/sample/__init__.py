"""Samplers, the chain runner and the hand-over to ArviZ."""
