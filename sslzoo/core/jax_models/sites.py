"""The prior statements that the model functions share."""

import math
from collections.abc import Callable
from numbers import Real
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.docstrings import PRIOR, documented
from sslzoo.core.jax_models.handler_values import claim_on, overriding, warn_if_predicting_without
from sslzoo.core.jax_models.reparam import STRETCHES, PinnedStretch, Stretch, Stretched
from sslzoo.core.prior.slab import SLAB_SCALE
from sslzoo.distributions import GroupSpikeSlabLaplace, SpikeSlabLaplace
from sslzoo.hints import Names

_Rate = TypeVar("_Rate", bound=ArrayLike)

SlabLike = ArrayLike | tuple[float, float, float] | None


@documented(PRIOR)
def ssl_prior(
    name: str,
    shape: int | tuple[int, ...],
    *,
    lambda0: ArrayLike = 50.0,
    lambda1: ArrayLike | None = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_name: str | None = None,
    lambda1_prior: SlabLike = None,
    lambda1_name: str | None = None,
    reparam: bool = True,
) -> Array:
    """Declare spike-and-slab LASSO coefficients inside a NumPyro model.

    Each has a mixture of two Laplace priors: a narrow *spike* at zero for negligible effects, and a
    wide *slab* for real ones::

        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    Call it outside any plate, with the whole shape. Then fit the model with `find_mode` or
    `SpikeSlabHMC`.

    Parameters
    ----------
    {name}
    shape : int or tuple of int
        The coefficients' shape, such as the number of columns.
    lambda0 : array_like, default=50
        The spike's rate λ0: larger is narrower. Set it to about five over a coefficient's standard
        error, which is 5√n/σ in a linear model with standardised columns.
    lambda1 : array_like or None, default=1
        The slab's rate λ1: 1/λ1 is the mean size of a real effect. If you do not know that size,
        give None to learn it as a new site.
    theta : array_like, optional
        θ, the prior probability that an effect is real. By default it is learned, as a new site.
        Give it to fix it, or to compute it from other sites, such as a model of annotations.
    a : array_like, default=1
        The first parameter of that new site's Beta(a, b) prior. Raise it if you expect more real
        effects.
    b : array_like, optional
        The second parameter. The default, the number of coefficients, expects very few real
        effects. Lower it if you expect more.
    {theta_name} {lambda1_prior} {lambda1_name} {reparam}

    Returns
    -------
    jax.Array
        The coefficients.

    Examples
    --------
    >>> import numpyro, sslzoo
    >>> with numpyro.handlers.seed(rng_seed=0), numpyro.handlers.trace() as sites:
    ...     beta = sslzoo.ssl_prior("beta", 3, lambda0=100, theta=0.2)
    >>> beta.shape, list(sites)
    ((3,), ['beta_base', 'beta'])
    """
    if isinstance(lambda0, Real) and isinstance(lambda1, Real):
        options.spike_rate(lambda0, options.positive(lambda1, "lambda1"))
    shape = (int(shape),) if isinstance(shape, int | np.integer) else tuple(shape)
    if theta is None:
        b = float(max(math.prod(shape), 1)) if b is None else b
        theta = _shared_weight(name, theta_name, a, b)
    rate = slab_rate(lambda1_name or f"{name}_lambda1", lambda0, lambda1, lambda1_prior)
    prior = SpikeSlabLaplace(lambda0, rate, theta).expand(shape)
    stretch = stretch_for(lambda0, lambda1) if reparam and all(shape) else None
    return declare(name, prior.to_event(len(shape)), stretch)


@documented(PRIOR)
def ssl_group_prior(
    name: str,
    groups: Names,
    *,
    lambda0: ArrayLike = 50.0,
    lambda1: ArrayLike | None = 1.0,
    theta: ArrayLike | None = None,
    a: ArrayLike = 1.0,
    b: ArrayLike | None = None,
    theta_name: str | None = None,
    lambda1_prior: SlabLike = None,
    lambda1_name: str | None = None,
    reparam: bool = True,
) -> Array:
    """Declare coefficients that enter or leave in groups, inside a NumPyro model.

    Each group's vector of m coefficients has a mixture of two priors: a narrow *spike* at zero for
    a negligible group, and a wide *slab* for a real one. With Ψ(β | λ) ∝ λ^m exp(−λ‖β‖)::

        β_g ~ θ Ψ(√m λ1) + (1 − θ) Ψ(√m λ0),   θ ~ Beta(a, b)

    With the factor √m a coefficient has about the same prior variance in a group of any size.
    Groups of one are `ssl_prior`. All groups share the rates and θ, so those are scalars.

    Parameters
    ----------
    {name}
    groups : sequence
        A label for each coefficient. Those with the same label are a group.
    lambda0 : float, default=50
        The spike's rate λ0: larger is narrower. Set it to about five over a coefficient's standard
        error.
    lambda1 : float or None, default=1
        The slab's rate λ1: a real coefficient has a size of about 1/λ1. If you do not know that
        size, give None to learn it as a new site.
    theta : float, optional
        θ, the prior probability that a group is real. By default it is learned, as a new site. Give
        it to fix it, or to share another site's.
    a : float, default=1
        The first parameter of that new site's Beta(a, b) prior. Raise it if you expect more real
        groups.
    b : float, optional
        The second parameter. The default, the number of groups, expects very few real ones. Lower
        it if you expect more.
    {theta_name} {lambda1_prior} {lambda1_name} {reparam}

    Returns
    -------
    jax.Array of shape (len(groups),)
        The coefficients.

    Examples
    --------
    >>> import sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> def model():
    ...     sslzoo.ssl_group_prior("beta", ["site", "site", "dose"], lambda0=100)
    >>> sorted(get_model_relations(model)["sample_dist"])
    ['beta', 'beta_base', 'beta_theta']
    """
    if isinstance(groups, Tracer):
        raise TypeError(
            f"The groups of {name!r} set the model's form, so JAX cannot trace them. Give them as "
            "a NumPy array that the model closes over, or turn jit_model_args off."
        )
    labels = np.asarray(groups)
    if labels.ndim != 1:
        raise ValueError(f"groups must hold one label for each coefficient; got {groups!r}.")
    if missing := [i for i, x in enumerate(groups) if pd.isna(x)]:
        raise ValueError(f"groups has no label at the positions {missing}.")
    given = {"lambda0": lambda0, "lambda1": lambda1, "theta": theta, "a": a, "b": b}
    if arrays := [key for key, x in given.items() if x is not None and jnp.ndim(x)]:
        raise ValueError(f"All groups of {name!r} share {arrays[0]}, so it must be a scalar.")
    if isinstance(lambda0, Real) and isinstance(lambda1, Real):
        options.spike_rate(lambda0, options.positive(lambda1, "lambda1"))
    if theta is None:
        b = float(max(np.unique(labels).size, 1)) if b is None else b
        theta = _shared_weight(name, theta_name, a, b)
    rate = slab_rate(lambda1_name or f"{name}_lambda1", lambda0, lambda1, lambda1_prior)
    prior = GroupSpikeSlabLaplace(lambda0, rate, theta, groups, scale_rates=True)
    return declare(name, prior, stretch_for(lambda0, lambda1) if reparam else None)


def _shared_weight(name: str, theta_name: str | None, a: ArrayLike, b: ArrayLike) -> Array:
    theta = numpyro.sample(theta_name or f"{name}_theta", dist.Beta(a, b))
    if jnp.shape(theta) != jnp.broadcast_shapes(jnp.shape(a), jnp.shape(b)):
        raise ValueError(
            f"Inside a plate each of {name!r} would get its own θ. Declare the prior outside the "
            "plate with the whole shape, or give it theta."
        )
    return theta


def _check_slab_prior(prior: SlabLike) -> None:
    values = jnp.asarray(prior, float)
    if values.shape != (3,):
        raise ValueError(f"lambda1_prior must be (scale, limit, least); got {prior!r}.")
    if isinstance(values, Tracer):
        return
    scale, limit, least = np.asarray(values)
    if not (0 < scale < math.inf and 0 <= least < limit < math.inf):
        raise ValueError(
            "lambda1_prior is (scale, limit, least), all finite, with a positive scale and "
            f"0 ≤ least < limit; got {prior!r}."
        )


def slab_rate(
    name: str, lambda0: ArrayLike, lambda1: ArrayLike | None, prior: SlabLike
) -> ArrayLike:
    """`lambda1`, or if that is None a new site with this prior."""
    if lambda1 is not None:
        if prior is not None:
            raise ValueError("lambda1_prior is the prior of a learned slab, so give lambda1=None.")
        return lambda1
    if prior is not None:
        _check_slab_prior(prior)
    usual = (SLAB_SCALE, 0.1 * jnp.min(lambda0), 0.0)
    scale, limit, least = jnp.asarray(usual if prior is None else prior, float)
    exponential = dist.TruncatedDistribution(dist.Laplace(least, scale), low=least, high=limit)
    rate = numpyro.sample(name, exponential)
    if jnp.ndim(rate):
        raise ValueError(
            f"Inside a plate each coefficient would get its own {name!r}. Call ssl_prior outside "
            "the plate with the whole shape, or give lambda1 a value."
        )
    return rate


def stretch_for(lambda0: ArrayLike, lambda1: ArrayLike | None) -> Stretch:
    """A learned slab counts as one of rate 1: a stretch that moved with it would tie it to β."""
    return Stretch(lambda0, 1.0 if lambda1 is None else lambda1)


def declare(name: str, prior: dist.Distribution, stretch: Stretch | None) -> Array:
    """Sample the site, through a stretched copy if there is a `stretch`."""
    if stretch is None:
        return numpyro.sample(name, prior)
    copy, infer = f"{name}_base", {STRETCHES: ("_base", stretch)}
    stretched = Stretched(prior, stretch)
    plain, given, giver = claim_on(name, prior, stretched, infer)
    if plain:
        return numpyro.sample(name, prior)
    if given is None:
        base = numpyro.sample(copy, stretched, infer=infer)
        return numpyro.deterministic(name, stretch.inv(base))
    pinned = PinnedStretch(stretch.lambda0, stretch.lambda1, given)
    with overriding(giver, stretch(given)):
        numpyro.sample(copy, Stretched(prior, pinned), infer=infer)
    return numpyro.deterministic(name, given)


def default_spike(lambda0: _Rate | None, n: int, p: int, name: str = "beta") -> _Rate | float:
    """`lambda0`, or else a spike for the site `name` that is narrow for n rows of p columns."""
    if lambda0 is not None:
        return lambda0
    consequence = "the coefficients are worked out with a default spike that follows the rows"
    warn_if_predicting_without(name, f"{name}_base", consequence)
    return max(5 * math.sqrt(n), math.sqrt(40 * p))


class Unnormalised(dist.ImproperUniform):
    """A prior known by its log density alone.

    A ``numpyro.factor`` would give the same posterior, but NumPyro counts it as an observation.
    """

    pytree_aux_fields = ("log_density",)

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        support: dist.constraints.Constraint,
        shape: tuple[int, ...],
    ) -> None:
        self.log_density = log_density
        super().__init__(support, (), shape)

    def log_prob(self, value: ArrayLike) -> Array:
        """The log density, up to a constant."""
        return self.log_density(jnp.asarray(value))


def flat_prior(scale: float, shape: tuple[int, ...]) -> dist.Distribution:
    """A wide normal prior on an array, or a flat one if the scale is infinite."""
    if math.isinf(scale):
        return dist.ImproperUniform(dist.constraints.real, (), shape)
    return dist.Normal(0.0, scale).expand(shape).to_event(len(shape))


def flat_terms(
    unpenalized: ArrayLike | None,
    fit_intercept: bool,
    flat_scale: float,
    responses: tuple[int, ...] = (),
) -> Array | float:
    """Declare the sites ``intercept`` and ``alpha``; return their part of the linear predictor."""
    total = numpyro.sample("intercept", flat_prior(flat_scale, responses)) if fit_intercept else 0.0
    if unpenalized is not None:
        Z = jnp.asarray(unpenalized)
        alpha = numpyro.sample("alpha", flat_prior(flat_scale, (*responses, Z.shape[1])))
        total = total + Z @ alpha.T
    return total


def noise_variances(scale: ArrayLike, p: int) -> Array:
    """Declare the site ``noise_variance``, with σ_j² ~ InverseGamma(1, scale) for p columns."""
    return numpyro.sample("noise_variance", dist.InverseGamma(jnp.ones(p), scale).to_event(1))
