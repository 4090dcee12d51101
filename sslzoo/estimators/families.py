"""What the estimators with a `family` option share."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.estimators.outcomes.base import Outcome
from sslzoo.estimators.outcomes.exponential import Exponential
from sslzoo.estimators.outcomes.gaussian import Gaussian
from sslzoo.estimators.regression import SparseRegression
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import check_support, read_offset, read_trials
from sslzoo.inputs.tables import Table, read_vector, read_weights, require_y
from sslzoo.numerics.compiled import Floats


def _with_response(table: Table, y: Any, given: Draws, family: str) -> Draws:
    values = read_vector(require_y(y), "y", table)
    check_support(values, given["trials"], family)
    return given | {"y": values}


@dataclass(kw_only=True, repr=False, eq=False)
class FamilyRegression(RegressorMixin, SparseRegression):
    """A regression with a choice of family, documented in `SSLGeneralizedLinear`."""

    family: str = "gaussian"
    dispersion: float | None = None
    scale_y: bool = True
    fit_intercept: bool = True

    _gaussian_outcome: ClassVar[type] = Gaussian

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def _given(self, table: Table, offset: Any, trials: Any) -> Draws:
        return {
            "offset": read_offset(offset, table, self._has_offset),
            "trials": read_trials(trials, self._family(), table),
        }

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, trials: Any = None
    ) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        y : array of shape (n_samples,)
            The response. For the binomial family it counts the successes.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts.
        offset : array of shape (n_samples,), optional
            A known part of the linear predictor, such as the log of an exposure. Predictions
            then need one too.
        trials : array of shape (n_samples,), optional
            The binomial's numbers of trials, by default 1.
        """
        table, weights = self._begin_fit(X, sample_weight)
        family = options.choice(self.family, "family", options.FAMILIES)
        given = {
            "offset": read_offset(offset, table, False),
            "trials": read_trials(trials, family, table),
        }
        response = _with_response(table, y, given, family)
        self._has_offset = bool(response["offset"].any())
        self._fit(table, response, weights)
        if isinstance(self._outcome, Gaussian):
            self.dispersion_ = vars(self)["sigma_"] ** 2
        return self

    def _family(self) -> str:
        return getattr(self._outcome, "family", "gaussian")

    def _make_outcome(self, design: Design, response: Draws) -> Outcome:
        known = None if self.dispersion is None else options.positive(self.dispersion, "dispersion")
        if self.family == "gaussian":
            return self._gaussian_outcome(design, response, self.scale_y, known and known**0.5)
        return Exponential(design, response, self.family, known)

    def predict(
        self, X: Any, posterior: Any = None, *, offset: Any = None, trials: Any = None
    ) -> Floats:
        """The expected response: at the mode, or averaged over a result of `sample`.

        For the binomial family without `trials` that is the probability of success.
        """
        table = self._read_new(X)
        return self._expected(table, self._given(table, offset, trials), posterior)

    def sample_predictive(
        self,
        posterior: Any,
        X: Any,
        *,
        offset: Any = None,
        trials: Any = None,
        random_state: Any = None,
    ) -> Any:
        """Draw a new response for each row of X under each posterior draw.

        For the binomial family without `trials` each row is one trial.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        given = self._given(table, offset, trials)
        return self._predictive(posterior, table, given, random_state)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, trials: Any = None
    ) -> float:
        """D², the share of the deviance that is explained; for the Gaussian family, R².

        The reference is the best fit to these rows with only an intercept and the offset.
        """
        table = self._read_new(X)
        response = _with_response(table, y, self._given(table, offset, trials), self._family())
        eta = self._predictor(table.values, self.coef_, self.intercept_)
        weights = read_weights(sample_weight, table)
        if not isinstance(self._outcome, Exponential):
            from sklearn.metrics import r2_score

            return float(r2_score(response["y"] - response["offset"], eta, sample_weight=weights))
        from scipy.optimize import minimize_scalar

        unit_deviance = self._outcome.unit_deviance

        def deviance(eta: Any) -> float:
            return float(weights @ unit_deviance(eta, self.dispersion_, response))

        centre = np.average(eta, weights=weights)
        null = minimize_scalar(deviance, bounds=(centre - 30, centre + 30), options={"xatol": 1e-9})
        return 1.0 - deviance(eta) / null.fun if null.fun > 0 else 0.0
