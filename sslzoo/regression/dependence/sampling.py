"""What the posterior of a regression needs for its dependence: starts, prior draws, and errors."""

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.autoregression import Lags, coloured, filters, whitened
from sslzoo.regression.dependence.effects import flattened
from sslzoo.regression.dependence.structure import EFFECT, STANDARD, Dependence


def start_sites(dependence: Dependence, x: Floats, effects: Floats, noise: float) -> Draws:
    """Every site of the dependence. `noise` is the s that multiplies Λ."""
    sites = dependence.sites(x)
    if not effects.size:
        return sites
    return sites | {EFFECT: effects, STANDARD: dependence.standardised(sites, effects) / noise}


def prior_effects(dependence: Dependence, draws: Draws, noise: Floats, rng: Generator) -> Draws:
    """Effects from their prior, given draws of the spreads."""
    if not dependence.factors:
        return {}
    roots = dependence.roots(draws)
    standard = rng.standard_normal((*roots[0].shape[:-2], dependence.n_effects))
    effects = [z @ root.mT for z, root in zip(dependence.by_factor(standard), roots, strict=True)]
    return {STANDARD: standard, EFFECT: np.multiply(noise[..., None], flattened(effects))}


def model_arguments(dependence: Dependence) -> dict[str, object]:
    """The arguments of the NumPyro model that describe it."""
    factors = tuple(
        (codes, np.arange(factor.levels), dependence.levers[place.terms][1:].T)
        for factor, place, codes in zip(
            dependence.factors, dependence.places, dependence.codes, strict=True
        )
    )
    serial = {"autoregressive": dependence.order, "series": dependence.series}
    return {"random_effects": factors or None} | (serial if dependence.order else {})


def serial_log_density(errors: Floats, sigma: Floats, lags: Lags, partials: Floats) -> Floats:
    """That of each error given the earlier ones, so that the terms sum to the whole."""
    table = filters(partials) / sigma[..., None]
    scales = table[..., lags.depth, 0] / np.sqrt(2.0 * np.pi)
    return np.log(scales) - 0.5 * whitened(errors, lags, table) ** 2


def made_serial(y: Floats, mean: Floats, lags: Lags, partials: Floats) -> Floats:
    """Responses whose errors, which were independent, have become stationary series."""
    return mean + coloured(y - mean, lags, filters(partials))
