"""A Gaussian regression with several correlated responses, as the engines take it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior.formulas import Prior
from sslzoo.core.prior.slab import FIXED_SLAB
from sslzoo.graphs.multivariate.gaps import Imputation, ResponseGaps
from sslzoo.graphs.prior import GraphProblem
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import FlatTerms, LeastSquares


class MultivariateProblem(NamedTuple):
    """Responses that share a design, with weights and flat terms absorbed."""

    shared: LeastSquares  # its own y is not used
    responses: Floats  # (q, rows)
    flats: list[FlatTerms]  # for each response, the terms that were projected out
    slabs: Floats  # each response's slab rate, as a multiple of λ1
    # With gaps, `responses` hold their present values, which have moved the flat terms by `shift`.
    gaps: ResponseGaps | None = None
    imputation: Imputation | None = None
    shift: Floats | float = 0.0

    def refilled(
        self, residuals: Floats, omega: Floats, rng: Generator | None = None
    ) -> "MultivariateProblem":
        """The problem with new values in any gaps: their means, or with a generator draws."""
        if self.gaps is None:
            return self
        imputation = self.gaps.fill(residuals, omega, rng)
        along = imputation.change @ self.gaps.basis
        responses = self.responses + imputation.change - along @ self.gaps.basis.T
        shift = self.shift + along @ self.gaps.root.T
        return self._replace(responses=responses, imputation=imputation, shift=shift)

    def priors(self, prior: Prior) -> list[Prior]:
        """The prior of each response's coefficients, given λ1."""
        held = prior._replace(slab=FIXED_SLAB)
        return [held._replace(lambda1=prior.lambda1 * float(slab)) for slab in self.slabs]

    def residuals(self, beta: Floats, which: int | slice = slice(None)) -> Floats:
        """Y − XB, transposed: of all responses, or of one."""
        return self.responses[which] - beta[which] @ self.shared.columns

    def given_rest(self, k: int, residuals: Floats, omega: Floats) -> tuple[LeastSquares, float]:
        """The linear model of response k given the others' residuals, and its σ."""
        y = self.responses[k] + omega[k] @ residuals / omega[k, k] - residuals[k]
        return self.shared._replace(y=y), 1.0 / math.sqrt(omega[k, k])

    def residual_graph(self, beta: Floats) -> GraphProblem:
        """The graphical model of the residuals."""
        residuals = self.residuals(beta)
        n = self.shared.n
        covariance = residuals @ residuals.T / n
        if self.imputation is not None:
            covariance += self.imputation.scatter / n
        return GraphProblem(covariance[None], np.array([n]), np.array([self.shared.dof]))
