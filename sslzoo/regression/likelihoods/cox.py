"""The Cox partial likelihood. It is no product over rows, so it is not a `RowFamily`."""

import numpy as np
from numpy.random import Generator

from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood
from sslzoo.regression.likelihoods.risk_sets import partial_likelihood, shocked_likelihood

CODE = 5


@kernel
def expand(rows: Likelihood, eta: Floats) -> Expansion:
    """The score is each row's events less its expected events."""
    value, expected, risk, _ = partial_likelihood(rows.sets, rows.y, rows.weights, eta)
    return Expansion(value, rows.weights[: eta.size] * rows.y - expected, expected, risk)


class CoxFamily(Family):
    """Proportional hazards. The dispersion stays at 1."""

    name = "cox"
    code = CODE

    def row_gains(
        self, rows: Likelihood, eta: Floats, moved: Floats, parameters: Floats, rng: Generator
    ) -> Floats:
        """An event's factor R^−d is the integral of h^(d − 1) exp(−hR) over a hazard h.

        The total risk R is a sum over rows, so given draws of those hazards each row is Poisson.
        """
        order, ties, efron = rows.sets.order, rows.sets.ties, rows.sets.efron
        deaths = np.add.reduceat((rows.weights * rows.y)[order], ties[:-1])
        steps = np.add.reduceat(rows.y[order], ties[:-1]).clip(min=1.0) if efron else 1.0
        shapes = np.where(deaths > 0, deaths / steps, 1.0).repeat(np.diff(ties))
        shocks = rng.standard_gamma(shapes) / shapes
        expected = shocked_likelihood(rows.sets, rows.y, rows.weights, eta, shocks)[1]
        with np.errstate(over="ignore", invalid="ignore"):  # a NaN is rejected
            return rows.weights * rows.y * (moved - eta) - expected * np.expm1(moved - eta)
