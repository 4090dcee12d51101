"""Steps on one factor's effects and their spread, given everything else.

Near the mode the likelihood is a quadratic in the effects, level by level. Under it a level's
z = Λ⁻¹u is normal, with the precision CCᵀ = I + ΛᵀAΛ and the mean C⁻ᵀm, where m = C⁻¹Λᵀb. The
steps work with w = Cᵀz, whose *surprise* w − m is then standard normal whatever the spread.

The spread moves with the surprises held, so the effects stay where the data fix them, and shrink
with the spread where they do not. Then the surprises move. If the quadratic is exact, the first
step has the effects integrated out and the second is a fresh draw. If not, both take the true
likelihood, the second by a Hamiltonian trajectory, and the quadratic only guides them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.sampling.variates import slice_step, standard_normals
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import add_scaled, assign, dot
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Likelihood

SLICE_WIDTH = 3.0
FARTHEST = 15.0  # in x, beyond which a partial correlation would round to 1
_LENGTH = 1.5  # of a trajectory: a quarter turn, after which w is independent of its start
_MOST_LEAPS = 32
_ACCEPTANCE = 0.85


class Layers(NamedTuple):
    """Z for one factor. In each layer, a row has one level, and a lever for each term.

    There is more than one only where whitening has mixed rows of different levels.
    """

    codes: Ints  # (layers, rows)
    levers: Floats  # (layers, terms, rows)


class Evidence(NamedTuple):
    """The likelihood, and the quadratic −½ Σ weight (working − η)² that stands for it."""

    likelihood: Likelihood
    parameters: Floats
    weights: Floats
    working: Floats
    unit: float  # which multiplies Λ
    exact: bool


class FactorState(NamedTuple):
    """One factor's values in a chain, which a step updates in place."""

    x: Floats  # its log scales, and the atanh of its partial correlations
    shapes: Floats  # of their priors, which is ½ for a scale
    effects: Floats  # by level and then by term
    leap: Floats  # (1,): the step of a trajectory, which warm-up tunes


class _Work(NamedTuple):
    """What stays fixed in a step, and room for what follows from x."""

    layers: Layers
    evidence: Evidence
    state: FactorState
    base: Floats  # η without these effects
    information: Floats  # A, as (levels, terms, terms)
    pull: Floats  # b
    root: Floats  # Λ
    factors: Floats  # C
    centre: Floats  # m
    surprise: Floats


@kernel
def _add_part(eta: Floats, layers: Layers, effects: Floats, sign: float) -> None:
    codes, levers = layers
    d = levers.shape[1]
    for layer in range(len(codes)):
        for a in range(d):
            for i in range(eta.size):
                eta[i] += sign * levers[layer, a, i] * effects[d * codes[layer, i] + a]


@kernel
def _gather(layers: Layers, by_row: Floats, size: int) -> Floats:
    """Zᵀ times a vector."""
    codes, levers = layers
    d = levers.shape[1]
    out = np.zeros(size)
    for layer in range(len(codes)):
        for a in range(d):
            for i in range(by_row.size):
                out[d * codes[layer, i] + a] += levers[layer, a, i] * by_row[i]
    return out


@kernel
def _information(layers: Layers, weights: Floats, levels: int) -> Floats:
    codes, levers = layers
    d = levers.shape[1]
    out = np.zeros((levels, d, d))
    for layer in range(len(codes)):
        for a in range(d):
            for b in range(d):
                for i in range(weights.size):
                    product = levers[layer, a, i] * levers[layer, b, i]
                    out[codes[layer, i], a, b] += weights[i] * product
    return out


@kernel
def _factorise(work: _Work) -> float:
    """Work out Λ, and each level's C and m, for the present x; return the log of all det C."""
    x, root, factors, centre = work.state.x, work.root, work.factors, work.centre
    information, pull = work.information, work.pull
    d = len(root)
    for a in range(d):
        left = work.evidence.unit * math.exp(x[a])
        for b in range(a):
            angle = x[d + a * (a - 1) // 2 + b]
            root[a, b] = left * math.tanh(angle)
            left /= math.cosh(angle)
        root[a, a] = left
    total = 0.0
    for g in range(len(factors)):
        product = 1.0
        for a in range(d):
            for b in range(a + 1):
                value = 1.0 if a == b else 0.0
                for c in range(a, d):
                    for e in range(b, d):
                        value += root[c, a] * information[g, c, e] * root[e, b]
                for c in range(b):
                    value -= factors[g, a, c] * factors[g, b, c]
                factors[g, a, b] = (
                    math.sqrt(max(value, 1.0)) if a == b else value / factors[g, b, b]
                )
            value = 0.0
            for c in range(a, d):
                value += root[c, a] * pull[d * g + c]
            for c in range(a):
                value -= factors[g, a, c] * centre[d * g + c]
            centre[d * g + a] = value / factors[g, a, a]
            product *= factors[g, a, a]
        total += math.log(product)
    return total


@kernel
def _effects_for(work: _Work, surprise: Floats) -> tuple[Floats, Floats]:
    """z and u."""
    root, factors = work.root, work.factors
    d = len(root)
    z = np.empty(surprise.size)
    effects = np.zeros(surprise.size)
    for g in range(len(factors)):
        for a in range(d - 1, -1, -1):
            value = work.centre[d * g + a] + surprise[d * g + a]
            for c in range(a + 1, d):
                value -= factors[g, c, a] * z[d * g + c]
            z[d * g + a] = value / factors[g, a, a]
            for c in range(a, d):
                effects[d * g + c] += root[c, a] * z[d * g + a]
    return z, effects


@kernel
def _find_surprise(work: _Work) -> None:
    """The inverse of `_effects_for`, for the present effects."""
    root, factors, surprise = work.root, work.factors, work.surprise
    d = len(root)
    z = np.empty(d)
    for g in range(len(factors)):
        for a in range(d):
            z[a] = (work.state.effects[d * g + a] - dot(z[:a], root[a])) / root[a, a]
        for a in range(d):
            surprise[d * g + a] = -work.centre[d * g + a]
            for c in range(a, d):
                surprise[d * g + a] += factors[g, c, a] * z[c]


@kernel
def _true_density(work: _Work, surprise: Floats) -> tuple[float, Floats, Floats]:
    """The log likelihood plus the log prior of z; with z, and the rows' scores."""
    z, effects = _effects_for(work, surprise)
    eta = work.base.copy()
    _add_part(eta, work.layers, effects, 1.0)
    at = expand(work.evidence.likelihood, eta, work.evidence.parameters)
    return at.value - 0.5 * dot(z, z), z, at.score


@kernel
def _spread_density(value: float, work: _Work, j: int) -> float:
    """The log density of x_j given the surprises. It leaves `work` at this value."""
    if abs(value) > FARTHEST:
        return -math.inf
    work.state.x[j] = value
    density = -2.0 * work.state.shapes[j] * math.log(math.cosh(value)) - _factorise(work)
    if work.evidence.exact:
        return density + 0.5 * dot(work.centre, work.centre)
    return density + _true_density(work, work.surprise)[0]


@kernel
def _density_and_slope(work: _Work, surprise: Floats) -> tuple[float, Floats]:
    """The slope in w is C⁻¹(ΛᵀZᵀscore − z)."""
    density, z, score = _true_density(work, surprise)
    root, factors = work.root, work.factors
    d = len(root)
    slope = _gather(work.layers, score, z.size)
    for g in range(len(factors)):
        for a in range(d):
            value = -z[d * g + a]
            for c in range(a, d):
                value += root[c, a] * slope[d * g + c]
            for c in range(a):
                value -= factors[g, a, c] * slope[d * g + c]
            slope[d * g + a] = value / factors[g, a, a]
    return density, slope


@kernel
def _travel(rng: Generator, work: _Work) -> float:
    """One Hamiltonian trajectory of the surprises; return its chance of acceptance."""
    usual = work.state.leap[0]
    leaps = min(math.ceil(_LENGTH / usual), _MOST_LEAPS)
    leap = min(usual, _LENGTH / leaps) * (0.6 + 0.6 * rng.random())
    position = work.surprise.copy()
    momentum = standard_normals(rng, position.size)
    density, slope = _density_and_slope(work, position)
    before = density - 0.5 * dot(momentum, momentum)
    for _ in range(leaps):
        add_scaled(momentum, 0.5 * leap, slope)
        add_scaled(position, leap, momentum)
        density, slope = _density_and_slope(work, position)
        add_scaled(momentum, 0.5 * leap, slope)
    gain = density - 0.5 * dot(momentum, momentum) - before
    if gain > -rng.standard_exponential():
        assign(work.surprise, position)
    return 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))


@kernel
def draw_factor(
    rng: Generator, layers: Layers, evidence: Evidence, state: FactorState, eta: Floats, gain: float
) -> None:
    """Update a factor's state and η in place. `gain` is how far to tune the leap, in warm-up."""
    size, d = state.effects.size, layers.levers.shape[1]
    _add_part(eta, layers, state.effects, -1.0)
    weighted = np.empty(eta.size)
    for i in range(eta.size):
        weighted[i] = evidence.weights[i] * (evidence.working[i] - eta[i])
    information = _information(layers, evidence.weights, size // d)
    pull = _gather(layers, weighted, size)
    root, factors = np.zeros((d, d)), np.zeros(information.shape)
    work = _Work(
        layers, evidence, state, eta, information, pull, root, factors, pull.copy(), pull.copy()
    )
    _factorise(work)
    _find_surprise(work)
    for j in range(state.x.size):
        state.x[j] = slice_step(rng, _spread_density, state.x[j], SLICE_WIDTH, (work, j))
    _factorise(work)
    if evidence.exact:
        assign(work.surprise, standard_normals(rng, size))
    else:
        tuned = state.leap[0] * math.exp(gain * (_travel(rng, work) - _ACCEPTANCE))
        state.leap[0] = min(tuned, 0.5 * _LENGTH)
    assign(state.effects, _effects_for(work, work.surprise)[1])
    _add_part(eta, layers, state.effects, 1.0)
