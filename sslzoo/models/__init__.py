"""The models as plain NumPyro functions. They define what the fast engines compute."""

from sslzoo.graphs.graphical.model import graphical
from sslzoo.graphs.joint.model import joint_graphical
from sslzoo.graphs.multivariate.model import multivariate
from sslzoo.latent.bicluster.model import bicluster
from sslzoo.latent.factor.model import factor
from sslzoo.models.causal import causal
from sslzoo.models.cox import cox
from sslzoo.models.glm import glm
from sslzoo.models.group import additive, group
from sslzoo.models.linear import linear
from sslzoo.models.varying import varying
from sslzoo.slope.model import slope

__all__ = [
    "additive",
    "bicluster",
    "causal",
    "cox",
    "factor",
    "glm",
    "graphical",
    "group",
    "joint_graphical",
    "linear",
    "multivariate",
    "slope",
    "varying",
]
