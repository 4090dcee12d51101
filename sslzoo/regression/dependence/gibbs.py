"""The dependence as a block of the Gibbs sampler."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.variates import slice_step
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block, Fit, Given, handed_over
from sslzoo.regression.blocks.search import fit_of
from sslzoo.regression.dependence.autoregression import filters, whitened, whitening_matrix
from sslzoo.regression.dependence.declared import is_nested
from sslzoo.regression.dependence.exchanges import Exchange, draw_exchange, exchanges_of
from sslzoo.regression.dependence.rows import Coupled, couple, engine_rows
from sslzoo.regression.dependence.search import VECTOR, effects_at
from sslzoo.regression.dependence.steps import (
    FARTHEST,
    SLICE_WIDTH,
    Evidence,
    FactorState,
    Layers,
    draw_factor,
)
from sslzoo.regression.dependence.structure import EFFECT, SERIAL, Dependence
from sslzoo.regression.dependence.turned import Turned, turn
from sslzoo.regression.likelihoods.problem import Likelihood, Regression, predictor
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.search.results import RegressionMode


class Guide(NamedTuple):
    """What the chains share. What it takes from the mode bears only on how well they mix."""

    dependence: Dependence  # of the cells, if the rows are turned
    coupled: Coupled
    turned: Turned | None
    weights: Floats  # of the quadratic that stands for a likelihood which is not Gaussian
    working: Floats
    exchanges: list[Exchange]
    mixed: list[bool]  # for each factor, whether whitening mixes rows of different levels
    filled: Floats | None  # the mode's columns and flat terms, if the chains draw gaps in them


def guide_for(
    dependence: Dependence, response: Response, top: RegressionMode, has_gaps: bool = False
) -> Guide:
    """The guide of the posterior that has this mode."""
    others = response.blocks(None)
    regression = handed_over(response.regression(), others)
    rows = regression.likelihood
    fit = fit_of(top, response.parameter_vector(top))
    model, peak = effects_at(dependence, top.extra[VECTOR], regression, fit, top.extra[EFFECT])
    coupled = couple(dependence, regression, model, peak.curvature)
    turned = None
    tall = rows.y.size > 2 * (len(coupled.stacked) + 1) > 2
    if rows.quadratic and tall and not (dependence.order or others or has_gaps):
        turned = turn(dependence, coupled, regression)
        dependence, coupled = turned.cells.dependence, turned.coupled
    _, score, weights, _ = peak.at
    working = peak.eta + score / np.where(weights > 1e-100, weights, np.inf)
    strata = response.observed.stratum if response.observed.event.size else None
    series = dependence.series
    mixed = [dependence.order > 0 and not is_nested(series, x) for x in dependence.codes]
    exchanges = exchanges_of(dependence, strata)
    filled = np.vstack([dense(regression.columns), regression.flat]) if has_gaps else None
    return Guide(dependence, coupled, turned, weights, working, exchanges, mixed, filled)


class DependenceGibbs(Block):
    """One chain's. It must be the last block to hand over. `start` holds every site."""

    def __init__(self, guide: Guide, warmup: int, start: Draws) -> None:
        dependence = guide.dependence
        self.guide = guide
        self.warmup = warmup  # the sweeps of it that are left
        self.x = np.clip(dependence.vector(start), -FARTHEST, FARTHEST)
        self.sites = dependence.sites(self.x)
        self.totals = start.get(EFFECT, 0.0) + guide.coupled.pull(start["beta"], start["flat"])
        self.leaps = [np.full(1, 0.3) for _ in dependence.factors]
        positions = np.arange(self.x.size)
        self.positions = [
            np.append(positions[place.terms], positions[dependence.n_terms :][place.pairs])
            for place in dependence.places
        ]

    def hand_over(self, regression: Regression) -> Regression:
        guide = self.guide
        if guide.turned:
            rows = guide.turned.likelihood(self.totals)
        else:
            rows = regression.shifted(guide.dependence.matrix @ self.totals).likelihood
        rows = rows._replace(n=rows.n + rows.quadratic * self.totals.size)  # σ scales the effects
        coupled = guide.coupled
        if guide.filled is not None:  # any fixed loadings are valid, so the mode's stay
            change = np.vstack([dense(regression.columns), regression.flat]) - guide.filled
            coupled = coupled._replace(stacked=coupled.stacked.copy())
            coupled.stacked[:, : change.shape[1]] += change
        return engine_rows(guide.dependence, self.sites, coupled, self.totals, rows)

    def as_seen(self, regression: Regression, fit: Fit) -> Regression:
        effects = self.totals - self.guide.coupled.pull(fit.beta, fit.flat)
        return regression.shifted(self.guide.dependence.matrix @ effects)

    def unwhitened(self, regression: Regression, fit: Fit) -> tuple[Regression, csr_array | None]:
        dependence, seen = self.guide.dependence, self.as_seen(regression, fit)
        if not dependence.order:
            return seen, None
        matrix = whitening_matrix(dependence.lags, filters(self.sites[SERIAL]))
        matrix.sum_duplicates()
        return seen, matrix

    def _layers(self, k: int, table: Floats | None) -> Layers:
        dependence = self.guide.dependence
        codes, levers = dependence.codes[k], dependence.levers[dependence.places[k].terms]
        if table is None:
            return Layers(codes[None], levers[None])
        lags = dependence.lags
        if not self.guide.mixed[k]:
            return Layers(codes[None], np.ascontiguousarray(whitened(levers, lags, table))[None])
        layered = (levers[:, lags.rows] * table[lags.depth]).transpose(2, 0, 1)
        return Layers(np.ascontiguousarray(codes[lags.rows].T), np.ascontiguousarray(layered))

    def _draw_effects(
        self, rng: Generator, rows: Likelihood, parameters: Floats, eta: Floats, effects: Floats
    ) -> None:
        """Update the effects in place, and their part of x."""
        guide = self.guide
        dependence = guide.dependence
        table = None
        if dependence.order:
            table = filters(self.sites[SERIAL])
            rows = rows._replace(y=whitened(rows.y, dependence.lags, table))
            eta = whitened(eta, dependence.lags, table)
        quadratic = guide.weights, guide.working, 1.0
        if rows.quadratic:
            quadratic = rows.weights / parameters[0], rows.y, math.sqrt(parameters[0])
        states = [
            FactorState(self.x[own], dependence.vector_shapes[own], effects[place.effects], leap)
            for own, place, leap in zip(self.positions, dependence.places, self.leaps, strict=True)
        ]
        gain = 0.0 if self.warmup <= 0 else 0.5 if self.warmup > 100 else 0.15
        for k, state in enumerate(states):
            evidence = Evidence(rows, parameters, *quadratic, rows.quadratic and not guide.mixed[k])
            draw_factor(rng, self._layers(k, table), evidence, state, eta, gain)
        for exchange in guide.exchanges:
            draw_exchange(rng, exchange, states, quadratic[2])
        for own, state in zip(self.positions, states, strict=True):
            self.x[own] = state.x

    def _draw_serial(self, rng: Generator, errors: Floats) -> None:
        """A slice step on each partial autocorrelation, given errors in units of σ."""
        order, (rows, depth) = self.guide.dependence.order, self.guide.dependence.lags
        lagged = [errors[rows[depth == m]] for m in range(order + 1)]
        products = np.array([some.T @ some for some in lagged])
        counts = np.array([len(some) for some in lagged])
        angles = self.x[-order:]

        def density(value: float, j: int) -> float:
            if abs(value) > FARTHEST:
                return -math.inf
            angles[j] = value
            table = filters(np.tanh(angles))
            squares = np.einsum("ma,mab,mb->", table, products, table)
            return counts @ np.log(table[:, 0]) - 0.5 * squares - 2.0 * math.log(math.cosh(value))

        for j in range(order):
            angles[j] = slice_step(rng, density, angles[j], 0.5 * SLICE_WIDTH, (j,))

    def draw(self, given: Given, rng: Generator) -> Draws:
        fit, dependence, turned = given.fit, self.guide.dependence, self.guide.turned
        regression = turned.cells.regression if turned else given.regression
        rows = regression.likelihood
        pull = self.guide.coupled.pull(fit.beta, fit.flat)
        effects = self.totals - pull
        fixed = predictor(regression, fit.beta, fit.flat)
        if effects.size:
            eta = fixed + dependence.matrix @ effects
            self._draw_effects(rng, rows, fit.parameters, eta, effects)
        if dependence.order:
            errors = rows.y - fixed - dependence.matrix @ effects
            self._draw_serial(rng, errors / math.sqrt(fit.parameters[0]))
        self.totals = effects + pull
        self.sites = dependence.sites(self.x)
        self.warmup -= 1
        return self.sites | ({EFFECT: effects} if effects.size else {})
