"""The average effect of a treatment, among many possible confounders."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from scipy.special import expit
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.estimators.assignment import model_assignment, warn_on_poor_overlap
from sslzoo.estimators.causal_mode import CausalMode
from sslzoo.estimators.regression import flat_draws
from sslzoo.inputs.tables import Table, check_indexes, read_vector, require_y
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.causal.gibbs import WeightedGibbs
from sslzoo.regression.causal.treatment import read_treatment, refuse_treatment_column


def _plain_rows(n: int) -> Draws:
    return {"offset": np.zeros(n), "trials": np.ones(n)}


@dataclass(kw_only=True, repr=False, eq=False)
class SSLCausal(CausalMode):
    """A treatment effect, adjusted for confounders that a plain sparse regression would drop.

    After standardising::

        link(E y_i) = intercept + τ t_i + x_iᵀβ
        β_j ~ θ^w_j Laplace(rate λ1) + (1 − θ^w_j) Laplace(rate λ0),   θ ~ Beta(a, b)

    τ is never penalised. Covariates that predict the treatment have w_j = w < 1, and the rest 1.
    The effect is causal only if X holds every confounder and nothing that the treatment affects.
    Report the posterior's ``ate``, which averages over the doubtful confounders.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial"}, default="auto"
        The outcome's kind. By default a 0/1 outcome is binomial, with the logit link. Its effect is
        a difference in probability.
    heterogeneous : bool, default=False
        Let the effect vary with each covariate, through products that have the prior of β.
        It needs an intercept.
    contrast : pair, optional
        The two treatment values to compare, as (control, treated). By default a binary treatment's
        larger value is compared with its smaller, and a dose gets its mean effect for one unit.
    confounders : list of names or positions, optional
        The covariates to favour. By default, up to 20 that a sparse model of the treatment selects.
    weight : float, optional
        w, above 0 and at most 1. By default it is the least at which a favoured coefficient of zero
        still has a slab probability of 0.1. With 1 nothing is favoured.
    a, b : float, default=2 and 1 + p/10
        The Beta prior of θ.
    lambda0, lambda1, theta, sigma, standardize, scale_y, fit_intercept, unpenalized
        As in `SSLRegressor`.
    max_iter, tol, random_state, n_jobs
        As in `SSLRegressor`.

    Attributes
    ----------
    ate_ : float
        The average treatment effect over the rows, at the mode.
    favoured_ : ndarray of bool
        The covariates that got the weight `weight_`.
    propensity_ : ndarray of shape (n_samples,)
        Each row's fitted probability of treatment, or its expected dose.
    coef_, treatment_coef_ : ndarray of shape (n_features,), and float
        β and τ, in the units of the data. Two levels of treatment count as 0, the control, and 1.
    interaction_coef_ : ndarray of shape (n_features,)
        If `heterogeneous`, the coefficients of (t − mean t)(x_j − mean x_j).
    family_ : str
        The outcome's kind.
    intercept_, sigma_, support_, theta_, lambda0_, lambda1_, log_posterior_, path_
        As in `SSLRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 50))
    >>> treated = X[:, 0] + rng.logistic(size=500) > 0
    >>> fit = SSLCausal().fit(X, 2 * treated + X[:, 0] + rng.normal(size=500), treatment=treated)
    >>> round(fit.ate_), bool(fit.favoured_[0])
    (2, True)
    """

    _model_name: ClassVar[str] = "causal"

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, treatment: Any = None) -> Self:
        """Choose the covariates to favour, and find the posterior mode.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The covariates, measured before treatment.
        y : array of shape (n_samples,)
            The outcome.
        sample_weight : array of shape (n_samples,), optional
            How many times each row counts.
        treatment : array of shape (n_samples,)
            Two levels, or a dose. It is required.
        """
        table, weights = self._begin_fit(X, sample_weight)
        values, p = read_vector(require_y(y), "y", table), self._width
        self._treatment, dose = read_treatment(treatment, self.contrast, table, weights > 0)
        binary = self._treatment.levels is not None
        refuse_treatment_column(table, dose, weights)
        self._choose_family(np.where(weights > 0, values, 0.0))

        self.favoured_, self.propensity_ = model_assignment(table.values, dose, weights, binary)
        if self.confounders is not None:
            named = self._schema.find(self.confounders, "confounders")
            self.favoured_ = np.isin(np.arange(p), named)
        columns = self._expand(table, dose, weights, self.favoured_)
        self._fit(columns, _plain_rows(dose.size) | {"y": values}, weights)
        warn_on_poor_overlap(dose, self.propensity_, weights, binary)

        self._training, self._coef = columns.values[self._rows, : p + 1], self.coef_
        self.coef_, self.support_ = self._coef[:p], self.support_[:p]
        self.treatment_coef_, self.path_.coef = float(self._coef[p]), self.path_.coef[:, :p]
        if self._varies:
            self.interaction_coef_ = self._coef[p + 1 :]
        effects = self._effects(self._training, *self._coefficient_draws(None))
        self.ate_ = float(np.average(effects[0, 0], weights=self._design.weights))
        return self

    def _coefficient_draws(self, posterior: Any) -> tuple[Floats, Floats]:
        beta, intercept = super()._coefficient_draws(posterior)
        if posterior is None:
            return self._coef.reshape(1, 1, -1), intercept
        group = self._draws_of(posterior)
        products = [group["interaction"].values] if self._varies else []
        return np.concatenate([beta, group["tau"].values[..., None], *products], -1), intercept

    def _layout(self) -> list[Any]:
        levels, contrast = self._treatment
        flipped = levels is not None and str(levels[0]) > str(levels[1])
        binary = self.family_ == "binomial"
        return [self._centre if self._varies else [], contrast or [], [flipped, binary]]

    def _effects(self, rows: Floats, coef: Floats, intercept: Floats) -> Floats:
        """The effect in each row of [X, treatment]. Leading axes of the coefficients are kept."""
        X, p, contrast = rows[:, :-1], self._width, self._treatment.contrast
        slope = coef[..., p, None] + np.zeros(len(X))
        if self._varies:
            slope += coef[..., p + 1 :] @ (X - self._centre[:-1]).T
        if self.family_ == "gaussian":
            return slope * (1.0 if contrast is None else contrast[1] - contrast[0])
        low = rows[:, -1:] if contrast is None else contrast[0]
        eta = self._predictor(self._columns(X, low), coef, intercept)
        if contrast is None:
            return slope * expit(eta) * expit(-eta)
        return expit(eta + slope * (contrast[1] - contrast[0])) - expit(eta)

    def _new_rows(self, X: Any, treatment: Any) -> Table:
        table = self._read_new(X)
        dose = self._treatment.read(treatment, table)
        return table._replace(values=self._columns(table.values, dose[:, None]))

    def effect(self, X: Any, posterior: Any = None, *, treatment: Any = None) -> Any:
        """The treatment effect for each row of X.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The covariates.
        posterior : result of `sample`, optional
            Give the posterior ``mean``, ``sd`` and 95% interval in place of the mode's ``effect``.
        treatment : array of shape (n_samples,), optional
            The dose at which a binary outcome's slope is taken; by default the mean dose.

        Returns
        -------
        pandas.DataFrame
        """

        from sslzoo.report.frames import Frame
        from sslzoo.report.summary import posterior_columns

        table = self._read_new(X)
        dose = np.full(len(table.values), self._centre[-1])
        if treatment is not None:
            dose = self._treatment.read(treatment, table)
        rows = np.column_stack([table.values, dose])
        draws = self._effects(rows, *self._coefficient_draws(posterior))
        columns = {"effect": draws[0, 0]} if posterior is None else posterior_columns(draws, False)
        return Frame(columns, index=table.pandas_index)

    def predict(self, X: Any, posterior: Any = None, *, treatment: Any = None) -> Floats:
        """The expected outcome under a treatment, given as one value or one for each row."""
        table = self._new_rows(X, treatment)
        return self._expected(table, _plain_rows(len(table.values)), posterior)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, treatment: Any = None) -> float:
        """R² of the expected outcome. It says nothing of whether the effect is right."""
        from sklearn.metrics import r2_score

        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(r2_score(y, self.predict(X, treatment=treatment), sample_weight=sample_weight))

    def sample_predictive(
        self, posterior: Any, X: Any, *, treatment: Any = None, random_state: Any = None
    ) -> Any:
        """Draw a new outcome for each row of X, with this treatment, under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._new_rows(X, treatment)
        return self._predictive(posterior, table, _plain_rows(len(table.values)), random_state)

    def _start(self, rng: Generator | None) -> Draws:
        start = super()._start(rng)
        return start | {"alpha": start["alpha"][:-1], "tau": start["alpha"][-1]}

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        prior = self._weighted.at(lambda0)
        make = self._outcome.gibbs(prior.base._replace(learn_theta=False), self._rungs[-1], warmup)
        return partial(WeightedGibbs, make, prior)

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        model, arguments = super()._model(lambda0)
        flat = arguments["unpenalized"]
        return model, {k: x for k, x in arguments.items() if k not in ("offset", "trials")} | {
            "treatment": flat[:, -1],
            "unpenalized": flat[:, :-1] if flat.shape[1] > 1 else None,
            "weight": self._weighted.powers[self._prior.groups],
        }

    def _inclusion(self, beta: Floats, theta: Floats, lambda0: float) -> Floats:
        return super()._inclusion(beta, theta**self._weighted.powers, lambda0)

    def _derived(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        """The mean effect in the population, by a Bayesian bootstrap, and in the rows alone."""
        coef, intercept = self._to_user(draws["beta"], flat_draws(draws))
        weights, means = self._design.weights, np.empty((2, *intercept.shape))
        step = max(1, 1_000_000 // weights.size)
        for chain, first in np.ndindex(len(coef), -(-coef.shape[1] // step)):
            at = chain, slice(first * step, (first + 1) * step)
            effects = self._effects(self._training, coef[at], intercept[at])
            shares = rng.standard_gamma(weights, effects.shape)
            means[0][at] = np.average(effects, 1, shares)
            means[1][at] = np.average(effects, 1, weights)
        return {"ate": Variable((), means[0]), "sample_ate": Variable((), means[1])}

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        variables, p = super()._variables(draws, lambda0), self._width
        variables["tau"] = Variable((), variables["beta"].values[..., p])
        for name, product in (("beta", "interaction"), ("inclusion", "interaction_inclusion")):
            dims, values = variables[name]
            variables[name] = Variable(dims, values[..., :p])
            if self._varies:
                variables[product] = Variable(dims, values[..., p + 1 :])
        return variables

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        relevance = super()._relevance(posterior)
        if self._varies:
            relevance["interaction"] = posterior["interaction_inclusion"].values.mean(axis=(0, 1))
        return relevance

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        betas, terms = np.array([rung.beta for rung in self._rungs]), self._terms
        return betas, [terms[j] for j in self._design.penalized], "standardised coefficient"

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with the row ``ate``, a row for each covariate, and one for each product.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds the columns of `SSLRegressor.summary`, with the 95% interval of the effect.

        Returns
        -------
        pandas.DataFrame
            ``coef`` and ``selected`` describe the mode. ``favoured`` marks the covariates that were
            favoured as confounders.
        """
        from sslzoo.report.summary import feature_table, posterior_columns

        check_is_fitted(self)
        p, selected = self._width, self._support(self._rungs[-1].beta)

        def ate_first(ate: Any, values: Any) -> Any:
            return np.concatenate([np.asarray(ate)[..., None], np.delete(values, p, -1)], -1)

        columns = {
            "coef": ate_first(self.ate_, self._coef),
            "selected": ate_first(True, selected),
            "favoured": ate_first(False, self._favoured),
        }
        if posterior is not None:
            group, names = self._draws_of(posterior), ("inclusion", "interaction_inclusion")
            means = [group[name].values.mean(axis=(0, 1)) for name in names if name in group]
            columns["inclusion"] = np.concatenate([[1.0], *means])
            draws = ate_first(group["ate"].values, self._coefficient_draws(posterior)[0])
            columns |= posterior_columns(draws)
        return feature_table(["ate", *self._terms[:p], *self._terms[p + 1 :]], columns)
