"""A block as a developer would add one: some rows' noise is σ times a factor that is learned."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from sslzoo.core.sampling.variates import slice_step
from sslzoo.regression.blocks.block import Block, Step
from sslzoo.regression.linear.response import Gaussian


@dataclass(eq=False)
class NoiseLevel(Block):
    """The log of the factor is standard normal."""

    name: str
    rows: np.ndarray
    count: float  # of those rows
    log_factor: float

    def hand_over(self, regression):
        likelihood = regression.likelihood
        weights = likelihood.weights * np.exp(-2 * self.log_factor * self.rows)
        return regression._replace(likelihood=likelihood._replace(weights=weights))

    def log_terms(self, given):
        return -self.count * self.log_factor - 0.5 * self.log_factor**2

    def density(self, given):
        likelihood = given.regression.likelihood
        squares = likelihood.weights * (likelihood.y - given.fitted()) ** 2
        rss = squares[self.rows].sum() / given.fit.parameters[0]
        return lambda x: -0.5 * rss * math.exp(-2 * x) - self.count * x - 0.5 * x**2

    def maximise(self, given, tol):
        density = self.density(given)
        best = minimize_scalar(lambda x: -density(x), bounds=(-9, 9), options={"xatol": 1e-9}).x
        if abs(best - self.log_factor) <= 10 * tol:
            return None
        self.log_factor = best
        return Step()

    def at_mode(self, given):
        return {self.name: np.asarray(self.log_factor)}

    def draw(self, given, rng):
        self.log_factor = slice_step(rng, self.density(given), self.log_factor, 2.0)
        return self.at_mode(given)


@dataclass(frozen=True, eq=False)
class UnevenGaussian(Gaussian):
    masks: tuple = ()  # the name and the rows of each level

    @classmethod
    def with_levels(cls, masks, design, observed):
        return replace(cls.of(design, observed, True, None), masks=tuple(masks.items()))

    def blocks(self, sites):
        weights = self.design.weights
        return [
            NoiseLevel(name, rows, weights[rows].sum(), float(sites[name]) if sites else 0.0)
            for name, rows in self.masks
        ]

    def start(self, top, rng):
        return super().start(top, rng) | top.extra

    def parameters(self, draws):
        return super().parameters(draws) | {name: draws[name] for name, _ in self.masks}
