"""The NumPyro sites of random effects, and the distribution of autoregressive errors."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

from sslzoo import options
from sslzoo.core.jax_models.observe import ranks, row_weights
from sslzoo.regression.dependence.autoregression import Lags, filters, lags_of, whitened
from sslzoo.regression.dependence.structure import (
    EFFECT,
    PARTIAL,
    SCALE,
    SERIAL,
    STANDARD,
    lkj_shapes,
    spread_root,
)

# For each factor: (each row's code, the levels), or those and the columns that have slopes.
FactorsLike: TypeAlias = Sequence[Sequence[ArrayLike]] | None


class DependenceArguments(NamedTuple):
    """The arguments of a model function that say how its rows depend on each other."""

    random_effects: FactorsLike
    autoregressive: int
    series: ArrayLike | None


def _read_factor(factor: Sequence[ArrayLike], n: int) -> tuple[Array, int, Array]:
    """The codes, the number of levels, and the levers as (rows, terms)."""
    codes, levels = factor[:2] if isinstance(factor, tuple) and len(factor) in (2, 3) else (0, 0)
    valid = np.shape(codes) == (n,) and np.ndim(levels) == 1
    if not (valid and (isinstance(codes, Tracer) or np.isin(codes, range(np.size(levels))).all())):
        raise ValueError(
            "Each entry of random_effects must be (codes, levels) or (codes, levels, slopes), "
            "where the codes are each row's position among the levels."
        )
    levers = jnp.column_stack([jnp.ones(n), *map(jnp.asarray, factor[2:])])
    return jnp.asarray(codes, int), np.size(levels), levers


def random_part(factors: FactorsLike, n: int, unit: ArrayLike) -> Array | float:
    """Declare any random effects, in units of `unit`; return their part of the linear predictor."""
    if factors is None or not len(factors):
        return 0.0
    read = [_read_factor(factor, n) for factor in factors]
    widths = [levers.shape[1] for _, _, levers in read]
    shapes = np.concatenate([lkj_shapes(d) for d in widths])
    size = sum(levels * levers.shape[1] for _, levels, levers in read)
    scales: Any = numpyro.sample(SCALE, dist.HalfCauchy().expand([sum(widths)]).to_event(1))
    partials: Any = jnp.zeros(0)
    if shapes.size:
        stretch = dist.transforms.AffineTransform(-1.0, 2.0, dist.constraints.unit_interval)
        prior = dist.TransformedDistribution(dist.Beta(shapes, shapes), stretch)
        partials = numpyro.sample(PARTIAL, prior.to_event(1))
    standard: Any = numpyro.sample(STANDARD, dist.Normal().expand([size]).to_event(1))
    effects = []
    part = jnp.zeros(n)
    for (codes, levels, levers), d in zip(read, widths, strict=True):
        pairs = d * (d - 1) // 2
        root = spread_root(scales[:d], partials[:pairs], jnp)
        own = unit * standard[: levels * d].reshape(levels, d) @ root.T
        scales, partials, standard = scales[d:], partials[pairs:], standard[levels * d :]
        effects.append(own.ravel())
        part += (own[codes] * levers).sum(axis=1)
    numpyro.deterministic(EFFECT, jnp.concatenate(effects))
    return part


class Autoregressive(dist.Distribution):
    """Normal errors around `loc`. `log_prob` has a term for each row, given the earlier ones."""

    support = dist.constraints.real
    pytree_data_fields = ("loc", "table", "lags")

    def __init__(self, loc: Array, table: Array, lags: Lags) -> None:
        self.loc = loc
        self.table: Any = table  # which whitens the errors to the variance 1
        self.lags = lags
        super().__init__(jnp.shape(loc))

    @property
    def mean(self) -> Array:
        """The regression."""
        return self.loc

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """New series."""
        white = jax.random.normal(key, (*sample_shape, *self.loc.shape))

        def step(i: Array, errors: Array) -> Array:
            weights = self.table[self.lags.depth[i]]
            earlier = errors[..., self.lags.rows[i, 1:]] @ weights[1:]
            return errors.at[..., i].set((white[..., i] - earlier) / weights[0])

        return self.loc + jax.lax.fori_loop(0, self.loc.size, step, jnp.zeros(white.shape))

    def log_prob(self, value: ArrayLike) -> Array:
        """Each row's term."""
        errors: Any = value - self.loc
        white = whitened(errors, self.lags, self.table)
        return dist.Normal().log_prob(white) + jnp.log(self.table[self.lags.depth, 0])


def observe_series(
    mean: Array,
    y: ArrayLike | None,
    sigma: ArrayLike,
    sample_weight: ArrayLike | None,
    dependence: DependenceArguments,
) -> None:
    """Declare the partial autocorrelations, and the response ``y``."""
    order = options.count(dependence.autoregressive, "autoregressive")
    weights = row_weights(sample_weight)
    if not isinstance(weights, Tracer) and not np.allclose(weights, 1.0):
        raise ValueError("autoregressive takes no sample_weight here. Drop the rows of weight 0.")
    if dependence.series is not None and np.shape(dependence.series) != mean.shape:
        raise ValueError(f"series must have one label for each of the {mean.size} rows of X.")
    partials: Any = numpyro.sample(SERIAL, dist.Uniform(-1.0, 1.0).expand([order]).to_event(1))
    series: Any = ranks(0 if dependence.series is None else dependence.series, "series", mean.size)
    table: Any = filters(partials, jnp) / jnp.asarray(sigma)
    errors = Autoregressive(mean, table, lags_of(series, order, jnp))
    numpyro.sample("y", errors, obs=None if y is None else jnp.asarray(y))
