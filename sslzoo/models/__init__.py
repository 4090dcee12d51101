"""The models as plain NumPyro functions. They define what the fast engines compute."""

from sslzoo.models.cox import cox
from sslzoo.models.glm import glm
from sslzoo.models.linear import linear

__all__ = ["cox", "glm", "linear"]
