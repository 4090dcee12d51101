"""The models as plain NumPyro functions. They define what the fast engines compute."""

from sslzoo.models.linear import linear

__all__ = ["linear"]
