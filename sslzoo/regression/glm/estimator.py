"""The generalized linear spike-and-slab LASSO estimator."""

from dataclasses import dataclass
from functools import partial
from typing import Self

from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sslzoo.core.posterior import Posterior
from sslzoo.core.tuning import Folds, Search
from sslzoo.hints import GroupsLike, TableLike, VectorLike
from sslzoo.inputs.schema import coding_for
from sslzoo.regression.bases import COLUMNS, Basis
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.fit import Answer, Parts, fit_regression
from sslzoo.regression.glm import families
from sslzoo.regression.glm.families import Family, family_response
from sslzoo.regression.glm.response import EXPONENTIAL
from sslzoo.regression.linear.response import GAUSSIAN, Gaussian
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.selection import COLUMN_SELECTION, ColumnSelection, select_columns
from sslzoo.regression.state import state_record
from sslzoo.storage.fields import Either
from sslzoo.storage.fits import FitRecord

_STATE = state_record(COLUMNS, Either(GAUSSIAN, EXPONENTIAL), COLUMN_SELECTION)


@dataclass(kw_only=True, repr=False, eq=False)
class SSLGeneralizedLinear(RegressorMixin, RegressionEstimator[Basis, Family, ColumnSelection]):
    """A generalized linear model with the spike-and-slab LASSO prior.

    After standardising X::

        link(E y_i) = offset_i + intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma"}
        The link is the identity for the first, the logit for the second and the log otherwise.
        The Gaussian family, the default, is `SSLRegressor` with an offset.
    dispersion : float or "estimate", optional
        A known φ. The variance is φ, μ + φμ² or φμ² for the Gaussian, negative binomial and gamma.
        By default it is learned. For the binomial and Poisson it is 1 by default, and a larger one
        multiplies the variance, as in a quasi-likelihood. There "estimate" sets it to Pearson's
        estimate, or 1 if that is less, and `sample` holds it fixed.
    **options
        Those of `SSLRegressor`, except `sigma` and `solver`. The automatic ladder ends at the same
        multiple of a coefficient's standard error. Outside the Gaussian family `scale_y` has no
        effect, and beside a fixed slab a = 2 and b = 1 + p/10 by default.

    Attributes
    ----------
    dispersion_ : float
        φ at the mode.

    Notes
    -----
    The other attributes are those of `SSLRegressor`.
    """

    family: str = "gaussian"
    dispersion: float | str | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    theta_groups: GroupsLike | None = None

    _record = FitRecord("glm", _STATE, RESULTS, version=3)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def fit(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        offset: VectorLike | None = None,
        trials: VectorLike | None = None,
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
        training = self._begin_fit(X, sample_weight, coding_for(self.fit_intercept))
        observed = families.read_observed(training.table, y, offset, trials, self.family)
        rows = self._rows(training, observed, self.fit_intercept)
        prior = self._prior(mild=self.family != "gaussian")

        def fit(phi: float | None, search: Search) -> Answer[Basis, Family, ColumnSelection]:
            parts = Parts(
                Basis(training.schema).expand,
                partial(family_response, Gaussian, self.family, phi, self.scale_y),
                partial(select_columns, prior, self.theta_groups),
            )
            return fit_regression(rows, parts, search)

        search = self._search(Folds(self.cv, observed.y))
        self._set_results(families.fit_family(fit, self.family, self.dispersion, search))
        self.dispersion_ = families.dispersion_of(self)
        return self

    def _posterior(self, lambda0: float | None = None) -> Posterior:
        return RegressionPosterior(self._state, lambda0, "glm", self._state.response.family)

    predict = families.predict
    sample_predictive = families.sample_predictive
    score = families.score
