"""Checks of the options that the estimators and model functions share."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


def listing(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, for a message."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def positive(value: object, name: str, below: float = math.inf) -> float:
    """A number strictly between 0 and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        kind = "a positive finite number" if below == math.inf else f"between 0 and {below:g}"
        raise ValueError(f"{name} must be {kind}; got {value!r}.")
    return float(value)


def share(value: object, name: str) -> float:
    """A number from 0 to 1, both included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number from 0 to 1; got {value!r}.")
    return float(value)


def count(value: object, name: str, least: int = 1) -> int:
    """A whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(value: object, name: str, allowed: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed, 10)}; got {value!r}.")
    return value


def spike_rate(value: object, lambda1: float, prefix: str = "") -> float:
    """A spike rate, which cannot be below the slab's. `prefix` stands before both their names."""
    spike = f"{prefix}lambda0"
    slab = f"{prefix}lambda1"
    rate = positive(value, spike)
    if rate < lambda1:
        raise ValueError(
            f"{spike} must be at least {slab}, since the spike is the narrower density and both "
            f"are rates; got {spike}={rate:g} and {slab}={lambda1:g}."
        )
    return rate


def ladder(value: Any, lambda1: float, prefix: str = "") -> float | list[float] | None:
    """The option `lambda0`: None, one rate, or increasing rates."""
    if value is None:
        return None
    if np.ndim(value) == 0:
        return spike_rate(np.asarray(value).item(), lambda1, prefix)
    rates = [spike_rate(rate, lambda1, prefix) for rate in value]
    if not rates or (np.diff(rates) <= 0).any():
        raise ValueError(
            f"{prefix}lambda0 must be a non-empty, increasing ladder; got [{listing(rates)}]."
        )
    return rates


def seed_of(random_state: object) -> int:
    """An integer seed, which a result can record, from any form of `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    if (seed := count(random_state, "random_state", 0)) >= 2**63:
        raise ValueError(f"random_state must be below 2**63; got {random_state}.")
    return seed
