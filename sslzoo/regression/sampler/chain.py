"""What the Gibbs samplers of a `Regression` share: their state, and the ends of a sweep."""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws
from sslzoo.core.prior.formulas import PriorLike
from sslzoo.core.sampling.scan_weights import REFRESH, ScanWeights, end_sweep, new_scan_weights
from sslzoo.core.sampling.variates import draw_sigma
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import assign
from sslzoo.regression.likelihoods.dispatch import BY_CODE, expand
from sslzoo.regression.likelihoods.parameters import LEAST_DISPERSION, parameter_density
from sslzoo.regression.likelihoods.problem import Likelihood, Regression, predictor


class Target(NamedTuple):
    """What all the chains of a run share, besides the prior."""

    regression: Regression
    errors: Floats  # the standard error of each likelihood parameter's log, or 0 if it is fixed
    warmup: int


class Batch(NamedTuple):
    """How many proposals share one Metropolis test. Warm-up tunes it to an acceptance rate."""

    target: float
    largest: int
    size: Floats  # (1,)


def new_batch(target: float, largest: int) -> Batch:
    """A batch size that warm-up has yet to tune."""
    return Batch(target, largest, np.full(1, 2.0))


@kernel
def tune_batch(batch: Batch, accepted: float, scan: ScanWeights) -> None:
    """Learn from the share of a sweep's proposals that were accepted."""
    left = scan.warmup - scan.sweeps[0]
    if left > 0 and not math.isnan(accepted):
        gain = 0.5 if left > 100 else 0.2  # the last steps should not be noisy
        size = batch.size[0] * math.exp(gain * (accepted - batch.target))
        batch.size[0] = min(max(size, 1.0), batch.largest)


class ChainState(NamedTuple):
    """A chain's present values, which its sweeps update in place."""

    beta: Floats
    flat: Floats
    theta: Floats
    eta: Floats
    parameters: Floats  # of the likelihood
    scan: ScanWeights
    spike_batch: Batch


class Trace(NamedTuple):
    """Room for draws, along the first axis."""

    beta: Floats
    flat: Floats
    theta: Floats
    parameters: Floats
    lambda1: Floats


@kernel
def _draw_parameter(
    rng: Generator, likelihood: Likelihood, state: ChainState, k: int, error: float
) -> float:
    """A Gibbs step for a Gaussian's variance, or else random-walk steps on the parameter's log.

    The first sweep adds long ones. A dispersed start fits badly, and with φ left too small every
    column would enter the slab to soak up the misfit.
    """
    now = state.parameters[k]
    least = LEAST_DISPERSION * (1.0 if k else likelihood.scale**2)
    if likelihood.quadratic:
        rss = -2.0 * expand(likelihood, state.eta, np.ones(1)).value
        new = draw_sigma(rng, now**0.5, rss, likelihood.n, likelihood.scale) ** 2
        return new if new > least else now
    value = parameter_density(likelihood, state.eta, state.parameters, k, now)
    for step in range(4 if state.scan.sweeps[0] else 44):
        new = now * math.exp((2.4 * error if step < 4 else 1.0) * rng.standard_normal())
        reached = parameter_density(likelihood, state.eta, state.parameters, k, new)
        if reached - value > -rng.standard_exponential() and new > least:
            now = new
            value = reached
    return now


@kernel
def begin_sweep(rng: Generator, target: Target, state: ChainState) -> None:
    """Draw the likelihood's parameters, and now and then clear η of its rounding errors."""
    likelihood, columns, flat = target.regression
    if state.scan.sweeps[0] % REFRESH == REFRESH - 1:
        partial = residual_of(flat, likelihood.offset, -state.flat)
        assign(state.eta, residual_of(columns, partial, -state.beta))
    for k in range(target.errors.size):
        if target.errors[k] > 0.0:
            state.parameters[k] = _draw_parameter(rng, likelihood, state, k, target.errors[k])


@kernel
def finish_sweep(state: ChainState, signals: Ints, lambda1: float, trace: Trace, t: int) -> None:
    """Count a sweep that left these units in the slab, and keep its draw as the t-th."""
    end_sweep(state.scan, signals)
    assign(trace.beta[t], state.beta)
    assign(trace.flat[t], state.flat)
    assign(trace.theta[t], state.theta)
    assign(trace.parameters[t], state.parameters)
    trace.lambda1[t] = lambda1


_P = TypeVar("_P", bound=PriorLike)


class RegressionChain(ABC, Generic[_P]):
    """One chain, under any smooth likelihood."""

    def __init__(self, target: Target, prior: _P, start: Draws, rng: Generator) -> None:
        self.target = target
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.rng = rng
        self.family = BY_CODE[target.regression.likelihood.code]
        beta = np.array(start["beta"])
        flat = np.array(start["flat"])
        self.theta = np.array(start["theta"], ndmin=1)
        self.parameters = self.family.vector(start)
        units = max(prior.groups.size, 1)
        scan = new_scan_weights(prior.groups.size, target.warmup, beta.size / units)
        eta = predictor(target.regression, beta, flat)
        self.state = ChainState(
            beta, flat, self.theta, eta, self.parameters, scan, new_batch(0.6, units)
        )

    @abstractmethod
    def _fill(self, trace: Trace) -> None:
        """Make a sweep for each draw that the trace has room for."""

    def use(self, regression: Regression, sweeps: int = 1) -> None:
        """Sample this regression from now on."""
        self.target = self.target._replace(regression=regression)
        self.state.eta[:] = predictor(regression, self.state.beta, self.state.flat)

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        state = self.state
        shapes = state.beta.shape, state.flat.shape, state.theta.shape, state.parameters.shape, ()
        trace = Trace(*(np.empty((n, *shape)) for shape in shapes))
        self._fill(trace)
        self.prior = self.prior._replace(lambda1=float(trace.lambda1[-1]))
        draws = {"beta": trace.beta, "flat": trace.flat, "theta": trace.theta}
        slab = {"lambda1": trace.lambda1} if self.prior.slab.learned else {}
        return draws | self.family.named(trace.parameters) | slab
