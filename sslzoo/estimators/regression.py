"""What the estimators with one vector of coefficients share."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo.estimators.base import SSLEstimator
from sslzoo.estimators.tuning import best_of, cross_validate, extended_bic
from sslzoo.inputs import options
from sslzoo.inputs.design import build_design
from sslzoo.inputs.tables import Table, find_columns, read_weights
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.optimize.ladder import Climber, climb, convex_path, convex_penalties
from sslzoo.prior import Prior, slab_probabilities
from sslzoo.sample.chains import Draws, Variable


class SparseRegression(SSLEstimator):
    """A regression on the linear predictor intercept + Xβ. A model supplies the likelihood.

    The *response* is a dictionary of arrays with one entry for each row.
    """

    lambda0: Any
    lambda1: float
    theta: float | None
    a: float
    b: float | None
    standardize: bool
    fit_intercept: bool
    unpenalized: Any
    tune: str
    cv: Any
    max_iter: int
    tol: float

    # The user's linear predictor is _shift + _unit · (the standardised one).
    _shift, _unit = 0.0, 1.0
    _loss_name = "held-out deviance"

    @abstractmethod
    def _prepare(self) -> Climber[Any]:
        """Derive what the engines need from the design and response; return the mode finder."""

    @abstractmethod
    def _flat_at(self, rung: Any) -> Floats:
        """The intercept and unpenalised coefficients of a rung, standardised."""

    @abstractmethod
    def _deviance(self, rung: Any) -> float:
        """−2 log likelihood of a rung, up to a constant."""

    @abstractmethod
    def _held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        """Each fit's summed loss, given its predictor and the two sets of weights, for all rows."""

    @abstractmethod
    def _extras(self, draws: Draws) -> dict[str, Variable]:
        """The likelihood's own parameters in the user's units."""

    @abstractmethod
    def _log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        """The log likelihood of each row. Each of `extras` has a last axis of length 1."""

    @abstractmethod
    def _draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Any:
        """New responses. `given` holds what the likelihood conditions on, other than X."""

    def _fit(self, table: Table, response: Draws, sample_weight: Any) -> None:
        weights = read_weights(sample_weight, table)
        ladder = options.ladder(self.lambda0, options.positive(self.lambda1, "lambda1"))
        tune = options.choice(self.tune, "tune", ("last", "cv", "bic"))
        climber = self._load(table, response, weights)
        self._rungs = fits = climb(climber, ladder)
        if tune == "last":
            self._publish(fits[-1])
            return
        if tune == "cv":
            # Dense truths are predicted best by the LASSO, which the family holds as λ0 = λ1.
            wide = len(self._design.columns) > self._rows.size
            penalties = convex_penalties(climber, wide) if ladder is None else []
            fits = convex_path(climber, penalties) + fits
            fold_loss = partial(self._fold_loss, table, response, weights, penalties)
            splits = self._splits(table, response)
            loss, error, best = cross_validate(
                fold_loss, splits, weights, len(penalties), self.n_jobs
            )
        else:
            loss, error = self._bic(fits), np.zeros(len(fits))
            best = best_of(loss)
        self.tuning_ = Bunch(
            criterion=self._loss_name if tune == "cv" else "extended BIC",
            lambda0=np.array([fit.lambda0 for fit in fits]),
            lambda1=np.array([fit.lambda1 for fit in fits]),
            n_selected=np.array([self._selected(fit.beta).sum() for fit in fits]),
            loss=loss,
            std_error=error,
            best=best,
        )
        self._publish(fits[best])

    def _splits(self, table: Table, response: Draws) -> Any:
        return check_cv(self.cv).split(table.values, response["y"])

    def _fold_loss(
        self,
        table: Table,
        response: Draws,
        weights: Floats,
        penalties: list[float],
        train: Ints,
        test: Ints,
    ) -> Floats:
        """Each candidate's loss on the test rows. The fold sees only the rates of the full fit."""
        fold, share = copy.copy(self), np.bincount(train, minlength=weights.size)
        try:
            climber = fold._load(table, response, weights * share)
        except ValueError as error:
            raise ValueError(f"In a training fold of cv: {error}") from error
        fits = convex_path(climber, penalties) + climb(climber, [r.lambda0 for r in self._rungs])
        coef, intercept = fold._coefficients(fits)
        eta = coef @ table.values.T + intercept[:, None]
        held_out = weights * np.bincount(test, minlength=weights.size)
        return fold._held_out_loss(fits, eta, response, weights * share, held_out)

    def _bic(self, fits: Sequence[Any]) -> Floats:
        terms = np.array([np.count_nonzero(fit.beta) for fit in fits])
        units = np.array([self._selected(fit.beta) for fit in fits])
        deviance = np.array([self._deviance(fit) for fit in fits])
        n = float(self._design.weights.sum())
        return extended_bic(deviance, terms, units.sum(axis=1), n, units.shape[1])

    def _selected(self, beta: Floats) -> Bools:
        """Which of the things that the prior selects are in the model."""
        return beta != 0

    def _load(self, table: Table, response: Draws, weights: Floats) -> Climber[Any]:
        """Check the options, keep the prepared rows of positive weight, and return the finder."""
        options.count(self.max_iter, "max_iter")
        options.positive(self.tol, "tol")
        self._rows = np.flatnonzero(weights)
        if self._rows.size < weights.size:
            table = table._replace(values=table.values[self._rows])
        self._response = {name: values[self._rows] for name, values in response.items()}
        self._design = build_design(
            table,
            weights[self._rows],
            find_columns(self.unpenalized, table.labels, table.values.shape[1], "unpenalized"),
            options.flag(self.fit_intercept, "fit_intercept"),
            options.flag(self.standardize, "standardize"),
        )
        self._prior, self._first_theta = self._read_prior()
        return self._prepare()

    def _read_prior(self) -> tuple[Prior, Floats]:
        """The prior with no spike yet, and the θ to start from."""
        p, rate = self._design.penalized.size, float(self.lambda1)
        a = options.positive(self.a, "a")
        b = np.array([max(p, 1.0) if self.b is None else options.positive(self.b, "b")])
        theta = 0.5 if self.theta is None else options.positive(self.theta, "theta", below=1)
        prior = Prior(rate, rate, np.zeros(p, dtype=np.int64), a, b, self.theta is None)
        return prior, np.full(b.size, theta)

    def _to_user(self, beta: Floats, flat: Floats) -> tuple[Floats, Floats]:
        coef, intercept = self._design.to_user(beta, flat)
        coef *= self._unit
        return coef, self._shift + self._unit * intercept

    def _coefficients(self, fits: Sequence[Any]) -> tuple[Floats, Floats]:
        betas = np.array([fit.beta for fit in fits])
        return self._to_user(betas, np.array([self._flat_at(fit) for fit in fits]))

    def _publish(self, chosen: Any) -> None:
        """Set the public results from the ladder and the rung that is the answer."""
        rungs = self._rungs
        coef, intercept = self._to_user(chosen.beta, self._flat_at(chosen))
        self.coef_, self.intercept_ = coef, float(intercept)
        self.support_ = self._design.scatter(chosen.beta, 1.0) != 0
        self.theta_ = float(chosen.theta[0])
        self.lambda0_, self.lambda1_ = chosen.lambda0, chosen.lambda1
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = max(1, sum(rung.n_iter for rung in rungs))

        coefs, intercepts = self._coefficients(rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            coef=coefs,
            intercept=intercepts,
            theta=np.array([rung.theta[0] for rung in rungs]),
            log_posterior=np.array([rung.log_posterior for rung in rungs]),
            trace=[np.array(rung.trace) for rung in rungs],
        )
        self.converged_ = bool(chosen.converged)
        if not self.converged_:
            warnings.warn(
                f"The mode did not converge in max_iter={self.max_iter} sweeps. Raise max_iter.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _rates(self) -> tuple[float, float]:
        return self._rungs[-1].lambda0, self._prior.lambda1

    def _start(self, rng: Generator | None) -> Draws:
        top = self._rungs[-1]
        beta, theta, flat = top.beta, top.theta, self._flat_at(top)
        if rng is not None:
            # Half of the selection is dropped and the rest rescaled, and strangers take its place.
            k, p = np.count_nonzero(beta), beta.size
            size = np.abs(beta).sum() / k if k else min(1.0, 10.0 / top.lambda0)
            beta = beta * rng.integers(2, size=p) * rng.uniform(0, 2, p)
            strangers = rng.choice(p, min(p, k // 2 + 1), replace=False)
            beta[strangers] += size * rng.standard_normal(strangers.size)
            if self._prior.learn_theta:
                theta = expit(logit(theta) + rng.standard_normal(theta.size))
        sites = {"beta": beta, "theta": theta[0], "flat": flat}
        if self._design.has_intercept:
            sites["intercept"] = flat[0]
        return sites | {"alpha": flat[int(self._design.has_intercept) :]}

    def _prior_arguments(self, lambda0: float) -> dict[str, Any]:
        """The arguments that every regression's NumPyro model takes."""
        design, prior = self._design, self._prior
        flat = design.flat[int(design.has_intercept) :]
        return {
            "X": design.columns.T,
            "lambda0": np.float64(lambda0),
            "lambda1": np.float64(prior.lambda1),
            "theta": None if prior.learn_theta else self._first_theta[0],
            "a": np.float64(prior.a),
            "b": prior.b[0],
            "unpenalized": flat.T if len(flat) else None,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }

    @staticmethod
    def _flat_draws(draws: Draws) -> Floats:
        """The flat terms, which Gibbs returns as one array and NUTS as the model's two sites."""
        if "flat" in draws:
            return draws["flat"]
        none = draws["beta"][..., :0]
        intercept = draws["intercept"][..., None] if "intercept" in draws else none
        return np.concatenate([intercept, draws.get("alpha", none)], axis=-1)

    def _inclusion(self, beta: Floats, theta: Floats, lambda0: float) -> Floats:
        """The slab probability of every column; an unpenalised one counts as included."""
        probability = slab_probabilities(beta, theta, self._prior._replace(lambda0=lambda0))
        return self._design.scatter(probability, 1.0)

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        beta, theta = draws["beta"], self._first_theta
        coef, intercept = self._to_user(beta, self._flat_draws(draws))
        variables = {"beta": Variable(("feature",), coef)}
        if self._design.has_intercept:
            variables["intercept"] = Variable((), intercept)
        variables |= self._extras(draws)
        if self._prior.learn_theta:
            theta = draws["theta"].reshape(*beta.shape[:2], -1)
            variables["theta"] = Variable((), theta[..., 0])
        variables["inclusion"] = Variable(("feature",), self._inclusion(beta, theta, lambda0))
        return variables

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        return super()._coordinates() | {"observation": self._rows.tolist()}

    def _observed(self) -> dict[str, Variable]:
        return {"y": Variable(("observation",), self._response["y"])}

    def _fitted(self, draws: Draws) -> tuple[Floats, Draws]:
        """The linear predictor of the training rows under each draw, and the other parameters."""
        eta = self._design.predictor(draws["beta"], self._flat_draws(draws))
        extras = {name: x.values[..., None] for name, x in self._extras(draws).items()}
        return self._shift + self._unit * eta, extras

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        density = self._log_density(*self._fitted(draws), self._response)
        return {"y": Variable(("observation",), self._design.weights * density)}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        return {
            "y": Variable(("observation",), self._draw(*self._fitted(draws), self._response, rng))
        }

    def _coefficient_draws(self, posterior: Any) -> tuple[Floats, Floats]:
        """β and the intercept from a result, with axes (chain, draw, ...)."""
        group = self._draws_of(posterior)
        beta = group["beta"].values
        return beta, group["intercept"].values if "intercept" in group else np.zeros(beta.shape[:2])

    def _predictive(self, posterior: Any, table: Table, given: Draws, random_state: Any) -> Any:
        """New responses for the rows of a table, as a DataArray."""
        from sslzoo.sample.handover import dataset

        group = self._draws_of(posterior)
        beta, intercept = self._coefficient_draws(posterior)
        eta = beta @ table.values.T + intercept[..., None]
        extras = {name: x.values[..., None] for name, x in group.items() if x.ndim == 2}
        y = self._draw(eta, extras, given, np.random.default_rng(self._seed(random_state)))
        return dataset({"y": Variable(("observation",), y)}, {})["y"]

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each column of X, in the units of the data.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds the columns ``inclusion`` (the posterior inclusion probability), ``mean``, ``sd``,
            ``lower`` and ``upper`` (the central 95% interval), ``r_hat`` and ``ess_bulk``.

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the mode, and ``selected`` says whether it is nonzero.
        """
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        return coefficient_table(self._names, self.coef_, self.support_, group)

    def plot_path(self, ax: Any = None) -> Any:
        """Plot the standardised coefficients against the spike rate, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.plots import plot_path

        check_is_fitted(self)
        names = self._names
        betas = np.array([rung.beta for rung in self._rungs])
        return plot_path(self.path_.lambda0, betas, [names[j] for j in self._design.penalized], ax)

    def plot_tuning(self, ax: Any = None) -> Any:
        """Plot the criterion of ``tune="cv"`` or ``"bic"`` against model size; return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.plots import plot_tuning

        check_is_fitted(self)
        if not hasattr(self, "tuning_"):
            raise ValueError('Nothing was tuned. Fit with tune="cv" or tune="bic".')
        return plot_tuning(self.tuning_, ax)

    def plot_inclusion(self, posterior: Any, ax: Any = None, *, top: int = 20) -> Any:
        """Plot the largest posterior inclusion probabilities, and return the axes.

        Parameters
        ----------
        posterior : result of `sample`
            The draws.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        top : int, default=20
            How many columns to show.
        """
        from sslzoo.report.plots import plot_inclusion

        inclusion = self._draws_of(posterior)["inclusion"].values.mean(axis=(0, 1))
        return plot_inclusion(inclusion, self.support_, self._names, options.count(top, "top"), ax)
