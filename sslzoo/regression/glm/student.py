"""A response with Student-t errors, which discounts wild rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from sslzoo import options
from sslzoo.core.draws import Draws
from sslzoo.core.misfit import at_most_once, uneven_noise
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.inputs.design import Design
from sslzoo.inputs.robust import scale_robustly
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihoods.student import DF_SCALE, StudentFamily
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import HeldOut, Parameters
from sslzoo.regression.parts.rows import Observed
from sslzoo.regression.parts.scaled import SCALED_FIELDS, ScaledResponse, known_sigma
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import RecordOf

_FARTHEST = 1e100  # in spreads, so that a square cannot overflow


@dataclass(frozen=True, eq=False)
class Student(ScaledResponse):
    """y ~ StudentT(df, η, σ)."""

    family = StudentFamily()

    @classmethod
    def of(cls, design: Design, observed: Observed, scale_y: bool, sigma: float | None) -> Self:
        """From the options, with `sigma` in the units of y."""
        rest = observed.y - observed.offset
        y = scale_robustly(rest, design, options.flag(scale_y, "scale_y"), _FARTHEST)
        return cls(design, observed, *y, known_sigma(sigma, y))

    def parameters_at(self, mode: RegressionMode) -> Parameters:
        return {**super().parameters_at(mode), "df": float(mode.extra["df"])}

    def row_weights(self, mode: RegressionMode) -> Floats:
        """How much each row counts, beside 1 under normal errors."""
        return self.family.row_weights(self.residual(mode), self.likelihood_sites(mode))

    def row_results(self, mode: RegressionMode) -> dict[str, Floats]:
        return {"row_weights_": self.row_weights(mode)}

    def errors(self, mode: RegressionMode) -> Floats:
        return self.row_weights(mode) * super().errors(mode)

    def defect(self, mode: RegressionMode) -> str | None:
        if not self.has_collapsed(mode):
            return None
        return (
            "The fit passes exactly through most rows, so Student-t errors have no scale, and the "
            "other rows are ignored. If most of y is one value, such as 0, choose another family. "
            "Otherwise check that no column was made from y."
        )

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        fitted = self.design.predictor(mode.beta, mode.flat)
        errors = np.clip(self.residual(mode) / mode.noise, -4.0, 4.0)
        return uneven_noise(errors, fitted, at_most_once(self.design.weights))

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        # Deviances are comparable only at one scale, so all take that of the top rung.
        test = fold.test > 0
        rows, at_top = fold.observed.take(test), self.parameters_at(modes[-1])
        ours = self.family.log_density(rows.y, self.mean(eta[:, test], rows), rows.trials, at_top)
        best = self.family.log_density(rows.y, rows.y, rows.trials, at_top)
        return 2.0 * (best - ours) @ fold.test[test]

    def arguments(self) -> dict[str, object]:
        return super().arguments() | {"family": self.family.name}

    def hyperpriors(self) -> Hyperpriors:
        return super().hyperpriors() | {"df": Hyperprior(stats.invgamma(2.0, scale=DF_SCALE))}

    def parameters(self, draws: Draws) -> Draws:
        return super().parameters(draws) | {"df": draws["df"]}


STUDENT = RecordOf("student", Student, **SCALED_FIELDS)
