"""The spike-and-slab LASSO for three or more classes."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.docstrings import GROUP_MODELS, documented
from sslzoo.core.jax_models.observe import class_codes, weighted
from sslzoo.core.jax_models.sites import SlabLike, flat_prior
from sslzoo.regression.group.model import group_coefficients
from sslzoo.regression.likelihoods.multinomial import class_contrasts


@documented(GROUP_MODELS)
def multinomial(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    classes: int,
    lambda0: ArrayLike | None = None,
    lambda1: ArrayLike | None = 1.0,
    lambda1_prior: SlabLike = None,
    theta: ArrayLike | None = None,
    a: ArrayLike = 2.0,
    b: ArrayLike | None = None,
    fit_intercept: bool = True,
    unpenalized: ArrayLike | None = None,
    flat_scale: float = 10.0,
    sample_weight: ArrayLike | None = None,
    reparam: bool = True,
) -> None:
    """Multinomial regression, in which a column enters for all K classes or for none::

        P(y_i = c) ∝ exp(q_cᵀ(intercept + Σ_k z_ik α_k + Σ_j x_ij β_j))
        β_j ~ θ Ψ(√(K − 1) λ1) + (1 − θ) Ψ(√(K − 1) λ0),   θ ~ Beta(a, b)

    Ψ is as in `group`. Each β_j is a vector of K − 1 contrasts, and the q_c are the corners of a
    regular simplex with edges of 1. So no class is special. The sites ``beta`` and ``alpha`` hold
    their vectors end to end, and ``coef`` has the q_cᵀβ_j, with a row for each class. The others
    are ``theta``, ``intercept`` and ``y``.

    Parameters
    ----------
    {X}
    y : array_like of int, of shape (n,), optional
        Each row's class, from 0 to K − 1. Leave it out to simulate it.
    classes : int
        K, the number of classes. It is required.
    {lambda0} {lambda1} {lambda1_prior} {theta} {a} {b}
    {fit_intercept} {unpenalized} {flat_scale} {sample_weight} {reparam}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> data = np.random.default_rng(0).standard_normal((20, 4)), np.arange(20) % 3
    >>> sorted(get_model_relations(sslzoo.models.multinomial, data, {"classes": 3})["sample_dist"])
    ['beta', 'beta_base', 'coef', 'intercept', 'theta', 'y']
    """
    X = jnp.asarray(X)
    (n, p), m = X.shape, options.count(classes, "classes", 2) - 1
    corners = jnp.asarray(class_contrasts(m + 1))
    groups = tuple(np.arange(p).repeat(m).tolist())
    beta = group_coefficients(
        (n, p * m), groups, lambda0, lambda1, lambda1_prior, theta, a, b, reparam
    )
    eta = X @ jnp.asarray(numpyro.deterministic("coef", (beta.reshape(p, m) @ corners).T)).T
    if fit_intercept:
        eta += jnp.asarray(numpyro.sample("intercept", flat_prior(flat_scale, (m,)))) @ corners
    if unpenalized is not None:
        Z = jnp.asarray(unpenalized)
        alpha = numpyro.sample("alpha", flat_prior(flat_scale, (Z.shape[1] * m,)))
        eta += Z @ jnp.reshape(alpha, (-1, m)) @ corners
    with numpyro.plate("observation", n), weighted(sample_weight):
        numpyro.sample("y", dist.CategoricalLogits(eta), obs=class_codes(y, m + 1))
