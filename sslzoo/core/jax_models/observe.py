"""What the model functions do with their rows: weigh them, and keep their labels exact."""

from contextlib import AbstractContextManager, nullcontext

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike
from numpyro import handlers

from sslzoo.numerics.compiled import Bools
from sslzoo.numerics.rounding import are_measured, merged


def row_weights(sample_weight: ArrayLike | None) -> Array:
    """The checked weights, or 1."""
    if sample_weight is None or isinstance(sample_weight, Tracer):
        return jnp.asarray(1.0 if sample_weight is None else sample_weight, float)
    weights = np.asarray(sample_weight, float)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("sample_weight must be finite and not negative.")
    return jnp.asarray(weights)


def counted_rows(sample_weight: ArrayLike | None, n: int) -> Bools:
    """The rows whose weight is not known to be zero."""
    unknown = sample_weight is None or isinstance(sample_weight, Tracer)
    return np.broadcast_to(unknown or np.asarray(sample_weight) != 0, n)


def weighted(sample_weight: ArrayLike | None) -> AbstractContextManager[object]:
    """A context in which each row counts this many times, which may be none."""
    if sample_weight is None:
        return nullcontext()
    handler = handlers.scale()
    handler.scale = row_weights(sample_weight)  # its own check refuses a zero
    return handler


def class_codes(y: ArrayLike | None, levels: int) -> Array | None:
    """Classes as integers, checked since JAX would take one that is out of range for the last."""
    if not (y is None or isinstance(y, Tracer) or np.isin(np.asarray(y), np.arange(levels)).all()):
        raise ValueError(f"y must hold the whole numbers from 0 to {levels - 1}.")
    return None if y is None else jnp.asarray(y).astype(int)


def ranks(values: ArrayLike, name: str, n: int) -> Array:
    """n numbers with the order and the ties of `values`, which a cast to 32 bits could change."""
    if not isinstance(values, Tracer):
        values = np.asarray(values)
        if (values != values).any():
            raise ValueError(f"{name} has missing values.")
        if are_measured(values):
            values = merged(values.astype(float).ravel()).reshape(values.shape)
        values = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    return jnp.broadcast_to(values, n)


def in_two_parts(values: ArrayLike) -> Array:
    """Two of JAX's floats, along a new first axis, whose sum keeps what one would round away."""
    if isinstance(values, Tracer):
        return jnp.stack([jnp.asarray(values, float), jnp.zeros(values.shape)])
    exact = np.asarray(values, float)
    rounded = exact.astype(jnp.result_type(float))
    return jnp.asarray(np.stack([rounded, exact - rounded]))
