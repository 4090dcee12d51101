"""The joint graphical model, with a prior that ties the classes' edges together."""

import math

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp, softmax
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.docstrings import GRAPH_MODELS, documented
from sslzoo.core.jax_models.sites import default_spike, flat_terms, ssl_prior
from sslzoo.distributions import SpikeSlabLaplace, log_weights
from sslzoo.graphs.model import precision_matrix
from sslzoo.graphs.prior import SLAB_SHARES, default_coupling, state_terms
from sslzoo.incomplete.cells.sites import with_hidden


def _disagreement(w: Array, fused: bool) -> Array:
    if fused:
        first, second = np.triu_indices(len(w), 1)
        return jnp.abs(w[first] - w[second]).sum(axis=0)
    return jnp.sqrt((w**2).sum(axis=0) + jnp.finfo(w.dtype).tiny)


@documented(GRAPH_MODELS)
def joint_graphical(
    Y: ArrayLike,
    classes: ArrayLike,
    *,
    n_classes: int | None = None,
    penalty: str = "fused",
    coupling: float | None = None,
    lambda0: float | None = None,
    lambda1: float = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    diagonal_rate: ArrayLike = 0.1,
    hidden: ArrayLike | None = None,
    fit_intercept: bool = True,
    flat_scale: float = 100.0,
    reparam: bool = True,
) -> None:
    """A graphical model for each of G classes, with a prior that ties their edges together.

    A pair of variables has the entries w = (ω_1jk, ..., ω_Gjk) in the classes' precision matrices,
    and one of three states::

        state          weight     q    κ
        absent         1 − θ      0    coupling · λ1
        shared         θ (1 − φ)  1    coupling · λ0 if fused, and otherwise coupling · λ1
        differential   θ φ        ½    coupling · λ1

        p(w | state) ∝ exp(−κ D(w)) Π_g [q Laplace(w_g | λ1) + (1 − q) Laplace(w_g | λ0)]

    D is ``Σ_{g<h} |w_g − w_h|`` if fused, and otherwise ‖w‖₂. Each state is normalised, and φ is
    uniform. The sites are ``phi`` and those of `graphical`, with a first axis for the class.
    ``edges_inclusion`` holds the probability of each edge, given the other sites. `coupling` and
    the two rates must be plain numbers, and not sites.

    Parameters
    ----------
    {Y}
    classes : array_like of int, of shape (n,)
        Each row's class, as a code 0, 1, ...
    n_classes : int, optional
        G; by default the largest code plus one. Give it if the last class has no rows here, or if
        JAX traces `classes`.
    penalty : {"fused", "group"}, default="fused"
        Under "fused" a shared edge has the same value in every class. Choose "group" if it need
        only be present in each.
    coupling : float, optional
        How strongly the classes are tied: by default 1/(2G − 2) if fused, and otherwise ½. It
        seldom needs changing.
    {lambda0} {lambda1} {theta} {a} {b} {diagonal_rate}
    {hidden} {fit_intercept} {flat_scale} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> data = np.random.default_rng(0).standard_normal((20, 3)), np.arange(20) % 2
    >>> get_model_relations(sslzoo.models.joint_graphical, data)["sample_dist"]["phi"]
    'Beta'
    """
    fused = options.choice(penalty, "penalty", ("fused", "group")) == "fused"
    size = n_classes or int(np.max(classes)) + 1
    Y = with_hidden(Y, hidden, classes, size)
    n, p = Y.shape
    lambda0 = float(default_spike(lambda0, n, p, "edges"))
    coupling = default_coupling(size, fused) if coupling is None else coupling
    if theta is None:
        theta = numpyro.sample("theta", dist.Beta(a, float(p) if b is None else b))
    phi = numpyro.sample("phi", dist.Beta(1.0, 1.0))
    # The site needs a prior of its own, which `correction` below replaces.
    shape = (size, math.comb(p, 2))
    w = ssl_prior("edges", shape, lambda0=lambda0, lambda1=lambda1, theta=0.5, reparam=reparam)
    replaced = SpikeSlabLaplace(lambda0, lambda1, 0.5).log_prob(w).sum()
    weights = (1 - theta, theta * (1 - phi), theta * phi)
    terms = []
    in_slab = []
    for weight, q, tie, log_norm in zip(
        weights, SLAB_SHARES, *state_terms(size, fused, coupling, lambda0, lambda1), strict=True
    ):
        prior = SpikeSlabLaplace(lambda0, lambda1, q)
        each = prior.log_prob(w).sum(axis=0)
        in_slab.append(prior.slab_probability(w))
        terms.append(log_weights(weight)[1] + each - tie * _disagreement(w, fused) - log_norm)
    correction = logsumexp(jnp.stack(terms), axis=0).sum() - replaced
    chances = softmax(jnp.stack(terms), axis=0)[:, None]
    numpyro.deterministic("edges_inclusion", (chances * jnp.stack(in_slab)).sum(axis=0))

    omega = precision_matrix(w, p, diagonal_rate, lambda _: correction)
    root = jnp.linalg.cholesky(jnp.linalg.inv(omega))
    mean = flat_terms(None, fit_intercept, flat_scale, (size, p)) + jnp.zeros((size, p))
    with numpyro.plate("observation", n):
        numpyro.sample("y", dist.MultivariateNormal(mean[classes], scale_tril=root[classes]), obs=Y)
