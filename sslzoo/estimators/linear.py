"""The linear spike-and-slab LASSO estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.random import Generator
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Chain, Draws
from sslzoo.core.ladder import PATH_TOL
from sslzoo.estimators.bootstrap import Bootstrap
from sslzoo.estimators.condensed import WideRegression
from sslzoo.estimators.outcomes.gaussian import Gaussian
from sslzoo.estimators.scoring import ScoredByR2
from sslzoo.inputs.design import Design
from sslzoo.inputs.gaussian import least_squares
from sslzoo.inputs.tables import read_vector, require_y
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.linear.mode import LinearClimber, LinearEM
from sslzoo.regression.linear.nodewise import debias

_SOLVERS = {"coordinate": LinearClimber, "em": LinearEM}


@dataclass(kw_only=True, repr=False, eq=False)
class SSLRegressor(ScoredByR2, WideRegression):
    """Linear regression with the spike-and-slab LASSO prior.

    After standardising X and y::

        y_i ~ Normal(intercept + x_iᵀβ, σ)
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0)
        θ   ~ Beta(a, b),   σ ~ HalfCauchy(sd of y)

    `fit` finds a posterior mode, with exact zeros, and `sample` draws from the posterior.

    Parameters
    ----------
    lambda0 : float or increasing sequence, optional
        The spike rate λ0 to climb to, or the whole ladder. By default the ladder ends at
        max(5√n, √(40p))/σ, where the spike is much narrower than a standard error.
    lambda1 : float, default=1
        The slab rate λ1.
    theta : float, optional
        A fixed mixing weight θ. By default it is learned.
    a, b : float, default=1 and the number of penalised columns
        The Beta prior of θ.
    sigma : float, optional
        A known noise standard deviation, in the units of y. By default it is learned.
    theta_groups : sequence or mapping, optional
        A label for each column, in order or by name. Each label gets its own θ, so a signal makes
        others in its group more likely. By default b is then a group's size times their number.
    standardize : bool, default=True
        Scale each column to unit variance before the rates apply.
    scale_y : bool, default=True
        Scale y to unit variance before the rates apply. False gives the paper's units.
    fit_intercept : bool, default=True
        Fit an intercept, with a flat prior. Without it nothing is centred.
    unpenalized : list of names or positions, optional
        Columns that are always in the model, with flat priors.
    solver : {"coordinate", "em"}, default="coordinate"
        Coordinate ascent with the threshold Δ, or EM around a weighted LASSO.
    tune : {"last", "cv", "bic"}, default="last"
        Which fit is the answer. The last rung suits selection. Cross-validation suits prediction,
        and tries the LASSO too unless `lambda0` is given. BIC is the extended one.
    cv : int, splitter or iterable, default=5
        The folds, as in scikit-learn.
    max_iter : int, default=1000
        The most sweeps for one ascent.
    tol : float, default=1e-6
        Convergence is a sweep that moves no coefficient by this many standard errors.
    random_state : int or generator, optional
        The default seed for sampling. The mode involves no randomness.
    n_jobs : int, optional
        Workers for folds and `conf_int`, and the default for sampling.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The mode of β, in the units of the data.
    intercept_, sigma_, theta_ : float
        The other parameters at the mode.
    theta_groups_ : ndarray
        With `theta_groups`, the distinct labels. `theta_` then has an entry for each.
    support_ : ndarray of bool
        The selected and the unpenalised columns.
    lambda0_, lambda1_ : float
        The rates of the mode.
    log_posterior_ : float
        The log joint density of the standardised problem, with logit θ and log σ as parameters.
    path_ : sklearn.utils.Bunch
        ``lambda0``, ``coef``, ``intercept``, ``theta``, ``sigma`` and ``log_posterior`` by rung,
        and ``trace``: each rung's log posterior after every EM step and every move.
    tuning_ : sklearn.utils.Bunch
        After tuning, each candidate's ``lambda0``, ``lambda1``, ``n_selected``, ``loss`` and its
        ``std_error``, and the position of the ``best``.
    n_iter_ : int
        The sweeps over the whole ladder.
    converged_ : bool
        Whether the ascent to the mode converged.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 500))
    >>> fit = SSLRegressor().fit(X, 2 * X[:, 3] - X[:, 7] + rng.standard_normal(100))
    >>> np.flatnonzero(fit.support_)
    array([3, 7])
    """

    sigma: float | None = None
    theta_groups: Any = None
    scale_y: bool = True
    fit_intercept: bool = True
    solver: str = "coordinate"

    _methods: ClassVar[dict[str, int]] = WideRegression._methods | {"bootstrap": 0}
    _model_name: ClassVar[str] = "linear"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The predictors.
        y : array of shape (n_samples,)
            The response.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts. Their sum is the sample size.
        """
        table, weights = self._begin_fit(X, sample_weight)
        values = read_vector(require_y(y), "y", table)
        response = {"y": values, "offset": np.zeros(values.size)}
        self._fit(table, response, weights)
        return self

    def _family(self) -> str:
        return "gaussian"

    def _make_outcome(self, design: Design, response: Draws) -> Gaussian:
        solver = _SOLVERS[options.choice(self.solver, "solver", _SOLVERS)]
        return Gaussian(design, response, self.scale_y, self.sigma, solver)

    @property
    def _gaussian(self) -> Gaussian:
        return cast(Gaussian, self._outcome)

    def predict(self, X: Any, posterior: Any = None) -> Floats:
        """The expected response: at the mode, or averaged over a result of `sample`."""
        table = self._read_new(X)
        return self._expected(table, {"offset": np.zeros(len(table.values))}, posterior)

    def sample_predictive(self, posterior: Any, X: Any, *, random_state: Any = None) -> Any:
        """Draw a new response for each row of X under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        return self._predictive(posterior, self._read_new(X), {"offset": np.zeros(1)}, random_state)

    def conf_int(self, alpha: float = 0.05, *, columns: Any = None) -> Any:
        """Frequentist intervals and p-values, by debiasing the mode of the top rung.

        Each column is regressed on the others, so on wide data ask for the few that matter. With
        at least two rows for each column the result is that of least squares. The p-values are
        not adjusted for multiplicity.

        Parameters
        ----------
        alpha : float, default=0.05
            One less the confidence level.
        columns : list of names or positions, optional
            By default all of them.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``p_value``. A column that is
            constant, or a copy of others, has no estimate and an infinite interval.
        """
        from sslzoo.report.summary import interval_table

        check_is_fitted(self)
        alpha, p = options.positive(alpha, "alpha", below=1), self._width
        asked = list(range(p)) if columns is None else self._schema.find(columns, "columns")
        design, root = self._design.dense("conf_int"), np.sqrt(self._design.weights)
        order = np.concatenate([design.penalized, design.unpenalized])
        stacked = np.vstack([design.columns, design.flat[int(design.has_intercept) :]])
        stacked *= root
        kept = design.scatter(self._rungs[-1].beta, 1.0)[order] != 0
        wanted, dof = np.flatnonzero(np.isin(order, asked)), root @ root - design.has_intercept
        found = debias(
            stacked, self._gaussian.y * root, kept, wanted, dof, self._gaussian.sigma, self.n_jobs
        )

        estimate, error, unit = (
            np.full(p, np.nan),
            np.full(p, np.inf),
            self._gaussian.unit / design.scale,
        )
        estimate[order[wanted]], error[order[wanted]] = found.estimate, found.error
        names = self._names
        return interval_table(
            [names[j] for j in asked],
            (unit * estimate)[asked],
            (unit * error)[asked],
            found.dof,
            alpha,
        )

    def _sampler(
        self, method: str, lambda0: float, warmup: int, target_accept: float
    ) -> Callable[[Draws, Generator], Chain]:
        if method != "bootstrap":
            return super()._sampler(method, lambda0, warmup, target_accept)
        return partial(Bootstrap, partial(self._refit, lambda0), self._design.weights, lambda0)

    def _refit(self, lambda0: float, weights: Floats, centres: Floats) -> Draws:
        """The mode under other weights, with the prior centred away from zero."""
        design, top = self._design, self._rungs[-1]
        y = residual_of(design.columns, self._gaussian.y, centres)
        problem, flat = least_squares(design, y, self._gaussian.spread, weights)
        climber = LinearClimber(
            problem, self._prior, top.theta, top.sigma, y.size, PATH_TOL, self.max_iter
        )
        rung = climber.solve(lambda0, top, True)
        return {"beta": rung.beta + centres, "theta": rung.theta, "flat": flat.mean(rung.beta)}
