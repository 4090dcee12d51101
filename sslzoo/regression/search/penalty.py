"""A prior as the penalty of a weighted LASSO, which is how EM sees it."""

import math
from typing import Protocol, TypeVar

import numpy as np

from sslzoo.core.prior.formulas import (
    Prior,
    PriorLike,
    adaptive_rates,
    group_sizes,
    log_prior,
    slab_totals,
    update_theta,
)
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.quadratic import descend
from sslzoo.regression.search.results import NewtonRung
from sslzoo.regression.search.working_set import choose_columns

_P = TypeVar("_P", bound=PriorLike, contravariant=True)


class Penalty(Protocol[_P]):
    """The steps of EM that depend on whether the prior is on coefficients or on groups."""

    def pull(self, score: Floats) -> Floats:
        """The rate that just holds each coefficient, or group, at zero."""

    def rates(self, beta: Floats, theta: Floats, prior: _P) -> Floats:
        """λ*, the E step."""

    def magnitudes(self, values: Floats) -> Floats:
        """The size of each coefficient, or group, which its rate multiplies in the penalty."""

    def choose(self, beta: Floats, score: Floats, rates: Floats) -> Ints:
        """The coefficients that the next step works on: the nonzeros, and likely entrants."""

    def solve(
        self, gram: Floats, gradient: Floats, local: Floats, index: Ints, rates: Floats, tol: float
    ) -> None:
        """Solve the penalised quadratic in place. The flat terms come after the `index` ones."""

    def update(self, beta: Floats, theta: Floats, prior: _P) -> tuple[float, float]:
        """Update θ in place; return its relative change and the log prior."""

    def slab_totals(self, beta: Floats, theta: Floats, prior: _P) -> tuple[float, float]:
        """The expected count and size of the coefficients in the slab."""

    def spike_widths(self, prior: _P, rung: NewtonRung) -> tuple[Ints, float]:
        """The coefficients outside the spike, and the log volume that they would have in it."""


class ColumnPenalty(Penalty[Prior]):
    """The steps of EM under the prior on single coefficients."""

    def pull(self, score: Floats) -> Floats:
        return np.abs(score)

    def rates(self, beta: Floats, theta: Floats, prior: Prior) -> Floats:
        return adaptive_rates(beta, theta, prior)

    def magnitudes(self, values: Floats) -> Floats:
        return np.abs(values)

    def choose(self, beta: Floats, score: Floats, rates: Floats) -> Ints:
        return choose_columns(beta, np.maximum(np.abs(score) - rates, 0.0))

    def solve(
        self, gram: Floats, gradient: Floats, local: Floats, index: Ints, rates: Floats, tol: float
    ) -> None:
        padded = np.concatenate([rates[index], np.zeros(local.size - index.size)])
        descend(gram, gradient, local, padded, tol, 200)

    def update(self, beta: Floats, theta: Floats, prior: Prior) -> tuple[float, float]:
        change = update_theta(beta, prior.groups, group_sizes(prior), theta, prior)
        return change, log_prior(beta, theta, prior)

    def slab_totals(self, beta: Floats, theta: Floats, prior: Prior) -> tuple[float, float]:
        return slab_totals(beta, theta, prior)

    def spike_widths(self, prior: Prior, rung: NewtonRung) -> tuple[Ints, float]:
        support = np.flatnonzero(rung.beta)
        return support, support.size * math.log(2.0 / prior.lambda0)
