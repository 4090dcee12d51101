"""The Gibbs sampler for adaptive Bayesian SLOPE.

The missing cells are integrated out, which adds to their rows' variance. A pass proposes each
(γ_j, β_j) from the rows that have column j, as if all ranks had the mean rate, and corrects for
both by a Metropolis test. Then come θ, c, σ and the intercept.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.sampling.chains import SweepChain
from sslzoo.core.sampling.variates import coordinate_draw
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel, vector_kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.slope.gaps import Gaps, gap_loadings
from sslzoo.slope.prior import SlopePrior, SlopeProblem
from sslzoo.slope.scales import (
    SlopeDraw,
    draw_ratio,
    draw_sigma,
    merged_sizes,
    ranked_parts,
    rescale,
)
from sslzoo.slope.sorted_l1 import replace_size

_PASSES = 3  # in a sweep, since σ and the spike's coefficients each move little given the other


class _SweepPrior(NamedTuple):
    """The prior without its Nones, which compiled code cannot take, and which scalars are drawn."""

    rates: Floats
    a: float
    b: float
    learn_theta: bool
    learn_ratio: bool
    learn_sigma: bool
    learn_intercept: bool


class _ByColumn(NamedTuple):
    """The table by columns. Column j has the gaps from starts[j] to starts[j + 1]."""

    filled: Floats  # (p, n)
    starts: Ints
    rows: Ints  # each gap's place among the rows that have any
    slots: Ints  # and its place in that row


def _by_column(gaps: Gaps) -> _ByColumn:
    rows, slots = np.nonzero(np.einsum("raa->ra", gaps.root))
    columns = gaps.columns[rows, slots]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(gaps.filled.shape[1] + 1))
    return _ByColumn(np.array(gaps.filled.T, order="C"), starts, rows[order], slots[order])


@kernel
def _extra_variance(gaps: Gaps, loadings: Floats) -> Floats:
    """What its gaps add to the variance of each row's response."""
    extra = np.zeros(len(gaps.filled))
    for r, i in enumerate(gaps.rows):
        extra[i] = dot(loadings[r], loadings[r])
    return extra


@vector_kernel
def _draw_coordinates(
    rng: Generator,
    gaps: Gaps,
    table: _ByColumn,
    residual: Floats,
    loadings: Floats,
    draw: SlopeDraw,
    rates: Floats,
) -> None:
    """Update β and γ, and with them the residual and the gaps' loadings, in place."""
    beta, in_slab, theta, ratio, sigma, _ = draw
    columns, starts, rows, slots = table
    sizes = merged_sizes(ranked_parts(beta, in_slab), ratio)
    rate = rates.sum() / max(rates.size, 1)
    precision = 1.0 / (_extra_variance(gaps, loadings) + sigma**2)
    before = np.empty(gaps.rows.size)
    after = np.empty(gaps.rows.size)
    for j in range(beta.size):
        for k in range(starts[j], starts[j + 1]):
            before[rows[k]] = precision[gaps.rows[rows[k]]]
            precision[gaps.rows[rows[k]]] = 0.0
        slope = curvature = 0.0
        for i in range(residual.size):
            slope += precision[i] * columns[j, i] * residual[i]
            curvature += precision[i] * columns[j, i] ** 2
        z = slope + curvature * beta[j]
        new, slab = coordinate_draw(rng, z, curvature, theta, rate, ratio * rate)
        step = new - beta[j]
        own = abs(beta[j]) * (ratio if in_slab[j] else 1.0)
        size = abs(new) * (ratio if slab else 1.0)
        excess = replace_size(sizes, rates, own, size, False) - rate * (size - own)
        for k in range(starts[j], starts[j + 1]):
            r = rows[k]
            i = gaps.rows[r]
            variance = sigma**2
            for a in range(loadings.shape[1]):
                variance += (loadings[r, a] + step * gaps.root[r, slots[k], a]) ** 2
            after[r] = 1.0 / variance
            change = (residual[i] - step * columns[j, i]) ** 2 * after[r]
            excess += 0.5 * (change - residual[i] ** 2 * before[r] + math.log(variance * before[r]))
        accepted = excess < rng.standard_exponential()
        for k in range(starts[j], starts[j + 1]):
            r = rows[k]
            precision[gaps.rows[r]] = after[r] if accepted else before[r]
            if accepted:
                add_scaled(loadings[r], step, gaps.root[r, slots[k]])
        if accepted:
            replace_size(sizes, rates, own, size, True)
            add_scaled(residual, -step, columns[j])
            beta[j] = new
            in_slab[j] = slab


@kernel
def _sweep(
    rng: Generator,
    gaps: Gaps,
    table: _ByColumn,
    response: Floats,
    draw: SlopeDraw,
    prior: _SweepPrior,
) -> tuple[float, float, float, float]:
    """Update β and γ in place, and return the new θ, c, σ and intercept."""
    beta, in_slab, theta, ratio, sigma, intercept = draw
    rates, a, b, learn_theta, learn_ratio, learn_sigma, learn_intercept = prior
    for _ in range(_PASSES):
        y = response - intercept
        if learn_sigma:
            loadings: Floats = np.empty(gaps.columns.shape)
            now = SlopeDraw(beta, in_slab, theta, ratio, sigma, intercept)
            factor = rescale(rng, gaps, y, now, learn_ratio, loadings)
            sigma *= factor
            ratio *= factor if learn_ratio else 1.0
        else:
            loadings = gap_loadings(gaps, beta)
        residual = residual_of(table.filled, y, beta)
        now = SlopeDraw(beta, in_slab, theta, ratio, sigma, intercept)
        _draw_coordinates(rng, gaps, table, residual, loadings, now, rates / sigma)
        if learn_theta:
            k = in_slab.sum()
            theta = min(max(rng.beta(a + k, b + beta.size - k), 1e-300), 1 - 1e-16)
        parts = ranked_parts(beta, in_slab)
        extra = _extra_variance(gaps, loadings)
        if learn_ratio:
            ratio = draw_ratio(rng, parts, ratio, rates / sigma)
        if learn_sigma:
            cost = dot(merged_sizes(parts, ratio), rates)
            sigma = draw_sigma(rng, sigma, residual, extra, cost, beta.size)
        if learn_intercept:
            precision = 1.0 / (extra + sigma**2)
            total = precision.sum()
            intercept += (dot(precision, residual) + total**0.5 * rng.standard_normal()) / total
    return theta, ratio, sigma, intercept


class SlopeGibbs(SweepChain):
    """One chain. `start` holds the sites of the NumPyro model."""

    def __init__(
        self, problem: SlopeProblem, gaps: Gaps, prior: SlopePrior, start: Draws, rng: Generator
    ) -> None:
        self.y = problem.y
        self.gaps = gaps
        self.table = _by_column(gaps)
        self.rng = rng
        learned = prior.theta is None, prior.ratio is None, prior.sigma is None
        shape = float(prior.a), float(prior.b)
        self.prior = _SweepPrior(prior.rates, *shape, *learned, problem.fit_intercept)
        scalars = (float(start[name]) for name in ("theta", "ratio", "sigma", "intercept"))
        self.draw = SlopeDraw(np.array(start["beta"]), start["gamma"] > 0.5, *scalars)

    def sweep(self) -> Draws:
        """Update everything once."""
        beta, in_slab = self.draw.beta, self.draw.gamma
        scalars = _sweep(self.rng, self.gaps, self.table, self.y, self.draw, self.prior)
        self.draw = SlopeDraw(beta, in_slab, *scalars)
        return self.draw._asdict() | {"beta": beta.copy(), "gamma": in_slab.copy()}
