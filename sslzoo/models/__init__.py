"""The models as plain NumPyro functions. They define what the estimators compute.

Use one to run NumPyro's own tools on a model, or as the start of a model of your own: for example
``MCMC(SpikeSlabHMC(linear), num_warmup=500, num_samples=1000).run(key, X, y)``. Unlike the
estimators, they use the data as given, and their defaults suit standardised data. A *site* is a
variable that NumPyro records by name.
"""

from sslzoo.graphs.graphical.model import graphical
from sslzoo.graphs.joint.model import joint_graphical
from sslzoo.graphs.multivariate.model import multivariate
from sslzoo.latent.bicluster.model import bicluster
from sslzoo.latent.factor.model import factor
from sslzoo.regression.additive.model import additive
from sslzoo.regression.causal.model import causal
from sslzoo.regression.cox.model import cox
from sslzoo.regression.glm.model import glm
from sslzoo.regression.group.model import group
from sslzoo.regression.linear.model import linear
from sslzoo.regression.multinomial.model import multinomial
from sslzoo.regression.varying.model import varying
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
    "multinomial",
    "multivariate",
    "slope",
    "varying",
]
