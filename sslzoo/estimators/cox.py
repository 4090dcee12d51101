"""The spike-and-slab LASSO Cox model."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.estimators.outcomes.survival import Survival
from sslzoo.estimators.regression import SparseRegression
from sslzoo.inputs.design import Design
from sslzoo.inputs.responses import codes_in, factorize, read_offset, read_survival
from sslzoo.inputs.tables import Table, aligned_vector, read_weights, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.cox.curves import SurvivalCurves
from sslzoo.regression.risk_sets import concordant_pairs, risk_sets

# Curves are computed for blocks of rows that make about this many numbers.
_BLOCK_CELLS = 20_000_000


@dataclass(kw_only=True, repr=False, eq=False)
class SSLCox(SparseRegression):
    """Proportional hazards with the spike-and-slab LASSO prior.

    After standardising X::

        hazard_i(t) = baseline_stratum(t) · exp(offset_i + x_iᵀβ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The partial likelihood stands in for the likelihood.

    Parameters
    ----------
    ties : {"efron", "breslow"}, default="efron"
        The rule for events at the same time.
    **options
        Those of `SSLRegressor`, except `sigma`, `scale_y`, `fit_intercept` and `solver`. Folds are
        stratified by the event indicator, and by default a = 2 and b = 1 + p/10.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Log hazard ratios. `intercept_` is 0.
    unique_times_ : ndarray of shape (n_times,)
        The distinct follow-up times.
    cumulative_baseline_hazard_ : ndarray of shape (n_times,) or (n_strata, n_times)
        At those times, for a subject at the means of the columns with no offset.
    strata_ : ndarray
        The distinct strata, if there are any.

    Notes
    -----
    The other attributes are those of `SSLRegressor`.
    """

    ties: str = "efron"
    theta_groups: Any = None

    _model_name: ClassVar[str] = "cox"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None
    ) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        y : structured array, or table of shape (n_samples, 2)
            As in scikit-survival, or the time and then the event: 1 or True if it was seen.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts. Under Efron's rule a row is not tied with itself.
        strata : array of shape (n_samples,), optional
            Labels. Each has its own baseline hazard.
        offset : array of shape (n_samples,), optional
            A known part of the log hazard.
        """
        table, weights = self._begin_fit(X, sample_weight)
        time, event = read_survival(require_y(y), table)
        codes = np.zeros(time.size, dtype=np.int64)
        if strata is not None:
            codes, self.strata_ = factorize(aligned_vector(strata, "strata", table), "strata")
        shift = read_offset(offset, table, False)
        self._has_offset = bool(shift.any())
        response = {"y": time, "event": event, "strata": codes, "offset": shift}
        self._fit(table, response, weights)

        self.unique_times_, seen = np.unique(time[self._rows]), np.unique(codes[self._rows])
        at_means = {"strata": seen, "offset": np.zeros(seen.size)}
        baseline = np.full((codes.max() + 1, self.unique_times_.size), np.nan)
        baseline[seen] = self._survival.cumulative_hazard(
            np.zeros(seen.size), self._training(self.coef_), at_means, self.unique_times_, None
        )[0]
        self.cumulative_baseline_hazard_ = baseline[0] if strata is None else baseline
        return self

    def _make_outcome(self, design: Design, response: Draws) -> Survival:
        efron = options.choice(self.ties, "ties", ("efron", "breslow")) == "efron"
        return Survival(design, response, efron)

    @property
    def _survival(self) -> Survival:
        return cast(Survival, self._outcome)

    def _splits(self, table: Table, response: Draws) -> Any:
        event = response["event"]
        return check_cv(self.cv, event, classifier=True).split(table.values, event)

    def _given(self, table: Table, strata: Any, offset: Any) -> Draws:
        codes = np.zeros(len(table.values), dtype=np.int64)
        if (strata is None) == hasattr(self, "strata_"):
            raise ValueError("strata must be given here exactly when it was given to fit.")
        if strata is not None:
            codes = codes_in(strata, self.strata_, "strata", table)
        return {"strata": codes, "offset": read_offset(offset, table, self._has_offset)}

    def _training(self, coef: Floats) -> Floats:
        """The training rows' linear predictor, measured from the means of the columns."""
        design, scaled = self._design, coef * self._design.scale
        return design.predictor(scaled[..., design.penalized], scaled[..., design.unpenalized])

    def _centred(self, values: Floats, beta: Floats) -> Floats:
        return self._predictor(values, beta, -beta @ self._design.center)

    def _forecast(self, table: Table, posterior: Any) -> tuple[Floats, Draws]:
        beta = self._coefficient_draws(posterior)[0]
        return self._centred(table.values, beta), {"training": self._training(beta)}

    def predict(self, X: Any, posterior: Any = None, *, offset: Any = None) -> Floats:
        """The risk score xᵀβ + offset: at the mode, or averaged over a result of `sample`."""
        table = self._read_new(X)
        return self._expected(
            table, {"offset": read_offset(offset, table, self._has_offset)}, posterior
        )

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None
    ) -> float:
        """Harrell's concordance. With `strata`, only pairs within a stratum are compared.

        A stratified fit needs them, since its risk scores say nothing across strata.
        """
        table = self._read_new(X)
        if strata is None and hasattr(self, "strata_"):
            raise ValueError("strata is needed here, since the fit had them.")
        time, event = read_survival(y, table)
        codes = np.zeros(time.size, dtype=np.int64)
        if strata is not None:
            codes = factorize(aligned_vector(strata, "strata", table), "strata")[0]
        # Row by row, so that equal rows get exactly equal risks and count as ties.
        risk = (table.values[:, self.support_] * self.coef_[self.support_]).sum(axis=1).ravel()
        rank = np.unique(risk + read_offset(offset, table, self._has_offset), return_inverse=True)[
            1
        ]
        weights = read_weights(sample_weight, table)
        concordant, usable = concordant_pairs(
            risk_sets(time, codes, False), event, weights, rank + 1
        )
        if usable <= 0:
            raise ValueError("y has no event that another subject outlasts, so nothing is ranked.")
        return concordant / usable

    def _mode_curves(self, table: Table, given: Draws, times: Floats) -> Floats:
        baseline = np.pad(np.atleast_2d(self.cumulative_baseline_hazard_), ((0, 0), (1, 0)))
        baseline = baseline[:, self.unique_times_.searchsorted(times, "right")][given["strata"]]
        if np.isnan(baseline).any():
            raise ValueError("A stratum has no training row of positive weight.")
        eta = self._centred(table.values, self.coef_) + given["offset"]
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(-np.exp(np.log(baseline) + eta[:, None]))

    def _curves(
        self, X: Any, times: Any, given: tuple[Any, Any], posterior: Any, alpha: float | None
    ) -> Bunch:
        table = self._read_new(X)
        rows = self._given(table, *given)
        times = self.unique_times_ if times is None else np.array(times, dtype=float, ndmin=1)
        if times.ndim != 1 or not (times >= 0).all():
            raise ValueError("times must be a list of numbers, none negative or NaN.")
        if posterior is None:
            return Bunch(times=times, mean=self._mode_curves(table, rows, times))
        eta, extras = self._forecast(table, posterior)
        parts = []
        n_blocks = min(eta.shape[-1], eta.size * times.size // _BLOCK_CELLS + 1)
        for block in np.array_split(np.arange(eta.shape[-1]), n_blocks):
            # The baseline's draws are the same for all rows, whichever are passed together.
            rng = np.random.default_rng(0)
            part = {name: values[block] for name, values in rows.items()}
            hazard = self._survival.cumulative_hazard(
                eta[..., block], extras["training"], part, times, rng
            )
            curves = np.exp(-hazard)
            levels = [] if alpha is None else [0.5 * alpha, 1 - 0.5 * alpha]
            parts.append([curves.mean(axis=0), *(np.quantile(curves, q, axis=0) for q in levels)])
        summaries = np.concatenate(parts, axis=1)
        return Bunch(times=times, **dict(zip(("mean", "lower", "upper"), summaries, strict=False)))

    def predict_survival_function(
        self,
        X: Any,
        times: Any = None,
        *,
        posterior: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> Floats:
        """The probability that each row outlasts each time: at the mode, or over a posterior.

        `times` is by default `unique_times_`. After the last of those the curve stays level.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            As in scikit-survival, each row can also be called as a step function of time.
        """
        curves = self._curves(X, times, (strata, offset), posterior, None)
        return SurvivalCurves.of(curves["mean"], curves["times"])

    def survival_bands(
        self,
        posterior: Any,
        X: Any,
        times: Any = None,
        *,
        alpha: float = 0.05,
        strata: Any = None,
        offset: Any = None,
    ) -> Bunch:
        """Survival curves with pointwise bands, which allow for doubt in β and in the baseline.

        Returns
        -------
        sklearn.utils.Bunch
            ``times``, and ``mean``, ``lower`` and ``upper`` of shape (n_samples, n_times).
        """
        self._draws_of(posterior)
        level = options.positive(alpha, "alpha", below=1)
        return self._curves(X, times, (strata, offset), posterior, level)

    def plot_survival(
        self,
        X: Any,
        posterior: Any = None,
        ax: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> Any:
        """Plot each row's survival curve, with a 95% band if given a posterior; return the axes."""
        from sslzoo.report.plots import plot_survival

        table = self._read_new(X)
        times, alpha = np.append(0.0, self.unique_times_), None if posterior is None else 0.05
        curves = self._curves(X, times, (strata, offset), posterior, alpha)
        index = range(len(table.values)) if table.pandas_index is None else table.pandas_index
        return plot_survival(times, curves, list(index), ax)

    def sample_predictive(
        self,
        posterior: Any,
        X: Any,
        *,
        strata: Any = None,
        offset: Any = None,
        random_state: Any = None,
    ) -> Any:
        """Draw an event time for each row of X under each posterior draw.

        The baseline is known only up to the last observed event. A time beyond it is infinite.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        return self._predictive(posterior, table, self._given(table, strata, offset), random_state)
