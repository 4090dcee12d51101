"""The linear spike-and-slab LASSO estimator."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sslzoo.estimators.base import disperse
from sslzoo.estimators.regression import SparseRegression
from sslzoo.inputs import options
from sslzoo.inputs.gaussian import distinct_rows, least_squares, scale_response
from sslzoo.inputs.tables import find_columns, read_vector, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.least_squares import SIGMA_FLOOR
from sslzoo.numerics.linalg import residual_of
from sslzoo.optimize.ladder import PATH_TOL
from sslzoo.optimize.linear import LinearClimber, LinearEM, LinearRung
from sslzoo.optimize.nodewise import debias
from sslzoo.sample.bootstrap import Bootstrap
from sslzoo.sample.chains import Chain, Draws, Variable

_SOLVERS = {"coordinate": LinearClimber, "em": LinearEM}


class SSLRegressor(RegressorMixin, SparseRegression):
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

    _methods: ClassVar[dict[str, int]] = SparseRegression._methods | {"bootstrap": 0}
    _loss_name = "held-out mean squared error"

    def __init__(
        self,
        *,
        lambda0: float | Sequence[float] | Floats | None = None,
        lambda1: float = 1.0,
        theta: float | None = None,
        a: float = 1.0,
        b: float | None = None,
        sigma: float | None = None,
        standardize: bool = True,
        scale_y: bool = True,
        fit_intercept: bool = True,
        unpenalized: Any = None,
        solver: str = "coordinate",
        tune: str = "last",
        cv: Any = 5,
        max_iter: int = 1000,
        tol: float = 1e-6,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.lambda0 = lambda0
        self.lambda1 = lambda1
        self.theta = theta
        self.a = a
        self.b = b
        self.sigma = sigma
        self.standardize = standardize
        self.scale_y = scale_y
        self.fit_intercept = fit_intercept
        self.unpenalized = unpenalized
        self.solver = solver
        self.tune = tune
        self.cv = cv
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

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
        table = self._begin_fit(X)
        self._fit(table, {"y": read_vector(require_y(y), "y", table)}, sample_weight)
        return self

    def _prepare(self) -> LinearClimber:
        design = self._design
        self._y, self._shift, self._unit, self._spread = scale_response(
            self._response["y"], design, options.flag(self.scale_y, "scale_y")
        )
        known = self.sigma
        self._known_sigma = None if known is None else options.positive(known, "sigma") / self._unit
        if self._known_sigma is not None and not 1e-9 < self._known_sigma / self._spread < 1e9:
            raise ValueError(
                f"sigma={known:g} is out of all proportion to y. Give it in y's units."
            )
        problem, self._flat = least_squares(design, self._y, self._spread)
        rank = distinct_rows(design, self._y) - len(design.flat)
        return _SOLVERS[options.choice(self.solver, "solver", _SOLVERS)](
            problem,
            self._prior,
            self._first_theta,
            self._known_sigma,
            rank,
            self.tol,
            self.max_iter,
        )

    def _flat_at(self, rung: LinearRung) -> Floats:
        return self._flat.mean(rung.beta)

    def _deviance(self, rung: LinearRung) -> float:
        if self._known_sigma is not None:
            return rung.rss / rung.sigma**2
        n = self._design.weights.sum()
        return n * np.log(max(rung.rss / n, (SIGMA_FLOOR * self._spread) ** 2))

    def _held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        return (response["y"] - eta)[:, test > 0] ** 2 @ test[test > 0]

    def _publish(self, chosen: LinearRung) -> None:
        super()._publish(chosen)
        self.sigma_ = self._unit * chosen.sigma
        self.path_.sigma = self._unit * np.array([rung.sigma for rung in self._rungs])
        if self._rungs[-1].sigma_held:
            warnings.warn(
                f"σ could not be estimated: at lambda0={self._rungs[-1].lambda0:.3g} the fit uses "
                "nearly as many columns as there are rows, which drives σ to zero. sigma_ is a "
                "working value. Raise lambda0, or give sigma.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def predict(self, X: Any, posterior: Any = None) -> Floats:
        """The expected response: at the mode, or averaged over a result of `sample`."""
        values = self._read_new(X).values
        if posterior is None:
            return values @ self.coef_ + self.intercept_
        beta, intercept = self._coefficient_draws(posterior)
        return values @ beta.mean(axis=(0, 1)) + intercept.mean()

    def sample_predictive(self, posterior: Any, X: Any, *, random_state: Any = None) -> Any:
        """Draw a new response for each row of X under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        return self._predictive(posterior, self._read_new(X), {}, random_state)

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
        alpha, p = options.positive(alpha, "alpha", below=1), self.n_features_in_
        asked = find_columns(
            np.ones(p, bool) if columns is None else columns, self._labels, p, "columns"
        )
        design, root = self._design, np.sqrt(self._design.weights)
        order = np.concatenate([design.penalized, design.unpenalized])
        stacked = np.vstack([design.columns, design.flat[int(design.has_intercept) :]])
        stacked *= root
        kept = design.scatter(self._rungs[-1].beta, 1.0)[order] != 0
        wanted, dof = np.flatnonzero(np.isin(order, asked)), root @ root - design.has_intercept
        found = debias(stacked, self._y * root, kept, wanted, dof, self._known_sigma, self.n_jobs)

        estimate, error, unit = np.full(p, np.nan), np.full(p, np.inf), self._unit / design.scale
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
        y = residual_of(design.columns, self._y, centres)
        problem, flat = least_squares(design, y, self._spread, weights)
        climber = LinearClimber(
            problem, self._prior, top.theta, top.sigma, y.size, PATH_TOL, self.max_iter
        )
        rung = climber.solve(lambda0, top, True)
        return {"beta": rung.beta + centres, "theta": rung.theta, "flat": flat.mean(rung.beta)}

    def _start(self, rng: Generator | None) -> Draws:
        sigma = self._rungs[-1].sigma
        if self._known_sigma is None:
            if sigma < 2 * SIGMA_FLOOR * self._spread:
                raise ValueError(
                    "The selected columns fit y exactly, so σ has no posterior. Give sigma."
                )
            sigma = sigma if rng is None else float(disperse(sigma, rng, 0.5))
        return super()._start(rng) | {"sigma": np.asarray(sigma)}

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        from sslzoo.sample.linear import LinearGibbs

        problem, flat = least_squares(self._design, self._y, self._spread)
        prior = self._prior._replace(lambda0=lambda0)
        return partial(LinearGibbs, problem, flat, prior, self._known_sigma is None)

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import linear

        return linear, self._prior_arguments(lambda0) | {
            "y": self._y,
            "sigma": None if self._known_sigma is None else np.float64(self._known_sigma),
            "sigma_scale": np.float64(self._spread),
            "fit_intercept": self._design.has_intercept,
        }

    def _extras(self, draws: Draws) -> dict[str, Variable]:
        if self._known_sigma is not None or "sigma" not in draws:
            return {}
        return {"sigma": Variable((), self._unit * draws["sigma"])}

    def _log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        sigma = extras.get("sigma", self._unit * self._rungs[-1].sigma)
        return -0.5 * ((response["y"] - eta) / sigma) ** 2 - np.log(np.sqrt(2 * np.pi) * sigma)

    def _draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Floats:
        return rng.normal(eta, extras.get("sigma", self._unit * self._rungs[-1].sigma))
