"""The generalized linear spike-and-slab LASSO estimator."""

from dataclasses import dataclass
from functools import partial
from typing import Self

from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sslzoo.core.docstrings import FIT, OPTIONS, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.sampling.posterior import Posterior
from sslzoo.hints import GroupsLike, TableLike, VectorLike
from sslzoo.inputs.schema import coding_for
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Parts, fit_regression
from sslzoo.regression.glm import families
from sslzoo.regression.glm.outcomes import (
    FAMILY_RESPONSE,
    FURTHER_PARAMETERS,
    FamilyOptions,
    read_outcome,
)
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.parts.bases import COLUMNS, Basis
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.parts.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.state import dependent_state_record
from sslzoo.storage.fits import FitRecord

_STATE = dependent_state_record(COLUMNS, FAMILY_RESPONSE, COLUMN_SELECTION, FURTHER_PARAMETERS)


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLGeneralizedLinear(RegressorMixin, RegressionEstimator[Basis, Response, ColumnSelection]):
    """A generalized linear model with the spike-and-slab LASSO prior.

    {prior}

    After standardising X::

        link(E y_i) = offset_i + intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    The Gaussian family, the default, is `SSLRegressor` with an offset. X may be sparse.

    Parameters
    ----------
    {family} {quantile} {dispersion} {lambda0} {lambda1} {theta} {a} {b} {theta_groups}
    {standardize} {scale_y} {fit_intercept} {unpenalized}
    {random_effects} {autoregressive} {missing} {relative_weights}
    {tune} {cv} {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    {coef_} {intercept_} {support_} {dispersion_} {sigma_} {theta_} {theta_groups_}
    {df_} {row_weights_} {likelihood_power_} {classes_} {cutpoints_}
    {lambda0_} {lambda1_} {log_posterior_} {path_} {tuning_}
    {random_sd_} {random_correlation_} {random_effect_} {ar_coef_} {inestimable_}
    {n_iter_} {converged_}
    {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(1)
    >>> X, years = rng.standard_normal((100, 20)), rng.uniform(1, 5, 100)
    >>> counts = rng.poisson(years * np.exp(0.5 * X[:, 3]))
    >>> fit = sslzoo.SSLGeneralizedLinear(family="poisson").fit(X, counts, offset=np.log(years))
    >>> np.flatnonzero(fit.support_)
    array([3])
    """

    family: str = "gaussian"
    quantile: float = 0.5
    dispersion: float | str | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    theta_groups: GroupsLike | None = None

    _record = FitRecord("glm", _STATE, RESULTS, version=6, optional_row_results=("row_weights_",))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = not tags.input_tags.allow_nan
        tags.target_tags.positive_only = families.needs_nonnegative_y(self.family)
        return tags

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        offset: VectorLike | None = None,
        trials: VectorLike | None = None,
    ) -> Self:
        """Find the posterior mode, and return the estimator.

        Parameters
        ----------
        {X} {y} {sample_weight} {offset} {trials}
        """
        training, y = self._read_training(X, y, sample_weight, coding_for(self.fit_intercept))
        given = FamilyOptions(self.family, self.dispersion, self.scale_y, self.quantile)
        outcome = read_outcome(given, training, y, offset, trials)
        rows = self._rows(training, outcome.observed, self.fit_intercept)
        prior = self._prior(mild=not family_named(self.family).quadratic)
        selection = partial(select_columns, prior, self.theta_groups)
        parts = Parts(Basis(training.schema).expand, outcome.response, selection)
        families.fit_family(self, rows, outcome, partial(fit_regression, rows, parts))
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "glm", self._state.response.family.name)

    predict = families.predict
    predict_proba = families.predict_proba
    sample_predictive = families.sample_predictive
    score = families.score
