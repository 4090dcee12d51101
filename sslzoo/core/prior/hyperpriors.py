"""The priors at the top of a model, on the standardised scale, and draws from the prior."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import stats

from sslzoo.core.draws import Draws
from sslzoo.core.prior.slab import SlabPrior
from sslzoo.numerics.compiled import Floats


class Frozen(Protocol):
    """One of SciPy's distributions, with its parameters."""

    def logpdf(self, x: Floats, /) -> ArrayLike: ...
    def ppf(self, q: Floats, /) -> ArrayLike: ...


class Hyperprior(NamedTuple):
    """The prior of a site, if it depends on nothing else that is learned."""

    distribution: Frozen
    shape: tuple[int, ...] = ()


Hyperpriors = dict[str, Hyperprior]


def share_prior(a: float, b: float | Floats, shape: tuple[int, ...] = ()) -> Hyperprior:
    """Beta(a, b)."""
    return Hyperprior(stats.beta(a, b), shape)


def log_normal_prior(mean: float, sd: float, shape: tuple[int, ...] = ()) -> Hyperprior:
    """The log has this mean and sd."""
    return Hyperprior(stats.lognorm(sd, scale=math.exp(mean)), shape)


def slab_hyperpriors(slab: SlabPrior) -> Hyperpriors:
    """The prior of ``lambda1``, if it is learned."""
    if not slab.learned:
        return {}
    width = (slab.limit - slab.least) / slab.scale
    return {"lambda1": Hyperprior(stats.truncexpon(width, slab.least, slab.scale))}


def log_priors(hyperpriors: Mapping[str, Hyperprior], draws: Draws) -> Draws:
    """Each site's log density, with the axes (chain, draw)."""
    out = {}
    for name, (distribution, shape) in hyperpriors.items():
        lead = draws[name].shape[:2]
        terms = np.asarray(distribution.logpdf(draws[name].reshape(*lead, *shape)))
        out[name] = terms.reshape(*lead, math.prod(shape)).sum(axis=-1)
    return out


def draw_hyperparameters(
    hyperpriors: Mapping[str, Hyperprior], held: Draws, count: int, rng: Generator
) -> Draws:
    """One chain of independent draws. Sites with no hyperprior keep their values in `held`."""
    draws = {name: np.broadcast_to(x, (1, count, *np.shape(x))) for name, x in held.items()}
    for name, (distribution, shape) in hyperpriors.items():
        values = np.asarray(distribution.ppf(rng.random((1, count, *shape))))
        # A Beta with a small shape gives exactly 0 or 1, which have no log odds.
        draws[name] = np.where(values == 1, 1.0 - 1e-16, np.where(values == 0, 1e-300, values))
    return draws


def mixture_rates(
    theta: Floats,
    lambda0: Floats | float,
    lambda1: Floats | float,
    shape: tuple[int, ...],
    rng: Generator,
) -> Floats:
    """The slab's rate with the probability θ, and otherwise the spike's."""
    return np.where(rng.random(shape) < theta, lambda1, lambda0)


def spike_and_slab(
    theta: Floats,
    lambda0: Floats | float,
    lambda1: Floats | float,
    shape: tuple[int, ...],
    rng: Generator,
) -> Floats:
    """Draws from θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)."""
    return rng.laplace(size=shape) / mixture_rates(theta, lambda0, lambda1, shape, rng)
