"""The Gibbs sampler for groups with errors correlated within subjects."""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.group.gibbs import GroupGibbs
from sslzoo.regression.likelihood import Likelihood, dispersion_prior, predictor
from sslzoo.regression.varying.serial import GROWTH_SITES, Visits, decorrelate, serial_terms


@kernel
def _draw_correlation(
    rng: Generator,
    visits: Visits,
    likelihood: Likelihood,
    residual: Floats,
    x: Floats,
    variance: float,
    learn_variance: bool,
) -> tuple[Floats, float]:
    """Random-walk steps, of many lengths, on each entry of x.

    A learned σ² moves in step with the whitened RSS, which keeps it on the posterior's ridge.
    """
    n = likelihood.weights.sum()
    rss, rest = serial_terms(visits, x, residual, likelihood.weights)
    for step in range(16 if x.size == 2 else 150):  # a slope's sd and pivot lie along a ridge
        new = x.copy()
        new[step % x.size] += rng.standard_normal() * 3.0 * (n + 1.0) ** (-0.5 * rng.random())
        new_rss, new_rest = serial_terms(visits, new, residual, likelihood.weights)
        scaled = variance * new_rss / rss if learn_variance else variance
        ratio = (
            new_rest
            - rest
            - 0.5 * (new_rss / scaled - rss / variance + n * math.log(scaled / variance))
        )
        ratio += dispersion_prior(likelihood, scaled) - dispersion_prior(likelihood, variance)
        if ratio > -rng.standard_exponential():
            x = new
            rss = new_rss
            rest = new_rest
            variance = scaled
    return x, variance


class SerialGibbs(SweepChain):
    """Alternates the correlation with a sweep of `chain` on the decorrelated rows."""

    def __init__(self, visits: Visits, chain: GroupGibbs, start: Draws) -> None:
        self.visits = visits
        self.chain = chain
        self.regression = chain.regression
        growth = [start[name] for name in GROWTH_SITES if name in start]
        self.x = np.array(
            [logit(start["correlation"]), np.log(start["correlation_range"]), *growth]
        )

    def sweep(self) -> Draws:
        """Update everything once."""
        chain = self.chain
        likelihood = self.regression.likelihood
        chain.use(decorrelate(self.regression, self.visits, self.x))
        state = {name: x[0] for name, x in chain.advance(1).items()}
        walk = chain.walk
        residual = likelihood.y - predictor(self.regression, walk.beta, walk.flat)
        self.x, walk.dispersion[0] = _draw_correlation(
            chain.rng, self.visits, likelihood, residual, self.x, walk.dispersion[0],
            walk.dispersion_error > 0,
        )  # fmt: skip
        growth = dict(zip(GROWTH_SITES, self.x[2:], strict=False))
        return (
            state
            | growth
            | {
                "sigma": np.sqrt(walk.dispersion[0]),
                "correlation": expit(self.x[0]),
                "correlation_range": np.exp(self.x[1]),
            }
        )
