"""The average effect of a treatment, among many possible confounders."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import DRAWS, FIT, METHODS, OPTIONS, SUMMARY, documented
from sslzoo.core.estimator import all_or_nothing
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import (
    ColumnsLike,
    DataArray,
    DataFrame,
    Dataset,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.names import told_apart
from sslzoo.inputs.responses import refuse
from sslzoo.inputs.schema import coding_for
from sslzoo.inputs.tables import Table, check_indexes, read_vector, require_y
from sslzoo.numerics.batches import by_blocks
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import whole
from sslzoo.progress import waiting
from sslzoo.regression.causal.arms import ARM_GAUSSIAN
from sslzoo.regression.causal.assignment import model_assignment, warn_on_poor_overlap
from sslzoo.regression.causal.basis import TREATMENT_BASIS, TreatmentBasis
from sslzoo.regression.causal.effects import effects_at, training_effects
from sslzoo.regression.causal.fit import Outcome, fit_causal
from sslzoo.regression.causal.leftover import warn_on_leftover_confounding
from sslzoo.regression.causal.misfit import warn_on_misread_treatment, warn_on_uneven_effect
from sslzoo.regression.causal.posterior import CausalPosterior
from sslzoo.regression.causal.selection import FAVOURED_SELECTION, FavouredSelection
from sslzoo.regression.causal.treatment import (
    read_treatment,
    refuse_treatment_column,
    rows_compared,
)
from sslzoo.regression.estimator import RESULTS, RegressionEstimator
from sslzoo.regression.glm.outcomes import FAMILY_RESPONSE, FURTHER_PARAMETERS
from sslzoo.regression.likelihoods.dispatch import family_named
from sslzoo.regression.parts.responses import Forecast, Response
from sslzoo.regression.parts.rows import plain_rows
from sslzoo.regression.predict import expected, parameter_draws
from sslzoo.regression.state import Coefficients, dependent_state_record
from sslzoo.storage.fields import Either
from sslzoo.storage.fits import FitRecord

_RESPONSE = Either(ARM_GAUSSIAN, FAMILY_RESPONSE)
_STATE = dependent_state_record(TREATMENT_BASIS, _RESPONSE, FAVOURED_SELECTION, FURTHER_PARAMETERS)
_NO_TREATED = "A dose has no treated group, and so no effect on the treated."


@documented(OPTIONS)
@dataclass(kw_only=True, repr=False, eq=False)
class SSLCausal(RegressionEstimator[TreatmentBasis, Response, FavouredSelection]):
    """A treatment effect, adjusted for confounders that a plain sparse regression would drop.

    {prior}

    After standardising::

        link(E y_i) = intercept + τ t_i + x_iᵀβ
        β_j ~ θ^w_j Laplace(rate λ1) + (1 − θ^w_j) Laplace(rate λ0),   θ ~ Beta(a, b)

    The treatment's coefficient τ is never penalised. Covariates that predict the treatment are
    *favoured*: they have w_j = w < 1, which makes them likelier to be kept, and the rest have 1.
    The effect is causal only if X holds every confounder and nothing that the treatment affects.
    Report the row ``ate`` of ``summary(posterior)``, which averages over the doubtful confounders.
    If the effect varies by cluster, give ``random_effects={"site": ["treatment"]}``.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial", "student"}, default="auto"
        The outcome's distribution. By default a 0/1 outcome is binomial, with the logit link, and
        its effect is a difference in probability. Give "gaussian" to fit it by a linear model.
        "student" discounts wild outcomes. Its effect is that on a typical row, so it would miss one
        that works by making wild outcomes more or less common.
    heterogeneous : bool, default=False
        Set it if the effect may vary with the covariates. It adds the product of the treatment with
        each, under the prior of β, and `effect` then gives each row's effect. It needs an
        intercept.
    equal_variance : bool, default=True
        Turn it off if two arms differ in their noise, as a warning may say. Each then has its own
        standard deviation, and the log of their ratio has the prior Normal(0, 1.5). It is for a
        Gaussian outcome.
    contrast : pair, optional
        The two treatment values to compare, as (control, treated). Arms that are named by text need
        it; of three or more, only the rows of these two are used. By default a binary treatment's
        larger value is compared with its smaller, and a dose gets its mean effect for one unit.
    confounders : list of names or positions, optional
        The covariates to favour, if you know which drive the treatment. By default they are up to
        20 that a sparse model of the treatment selects.
    weight : float or "paper", optional
        w, above 0 and at most 1; with 1 nothing is favoured. By default θ^w is 0.999, so that a
        favoured covariate is all but always adjusted for, and that seldom needs changing.
        "paper" follows Antonelli, Parmigiani and Dominici (2019) in favouring them less: a
        coefficient of zero then has a slab probability of 0.1. That is the default if `lambda1` is
        given.
    {lambda0} {lambda1} {theta} {a} {b} {sigma}
    {standardize} {scale_y} {fit_intercept} {unpenalized}
    {random_effects} {autoregressive} {missing} {relative_weights}
    {max_iter} {tol} {random_state} {n_jobs}

    Attributes
    ----------
    ate_ : float
        The average treatment effect over the rows, at the mode.
    att_ : float
        The same over the treated rows alone. A dose has none.
    treatment_coef_ : float
        τ, in the units of the data. Two levels of treatment count as 0, the control, and 1.
    interaction_coef_ : ndarray of shape (n_features,)
        Only if `heterogeneous`: the coefficients of (t − mean t)(x_j − mean x_j).
    favoured_ : ndarray of bool, of shape (n_features,)
        True for the covariates that were favoured.
    weight_ : float
        Their w.
    propensity_ : ndarray of shape (n_samples,)
        Each row's fitted probability of treatment, or its expected dose.
    family_ : str
        The outcome's distribution, as given or chosen.
    {coef_} {intercept_} {support_} {sigma_} {df_} {row_weights_}
    sigma_treated_ : float
        Only with ``equal_variance=False``: that of the treated arm. `sigma_` is then the controls'.
    {theta_} {lambda0_} {lambda1_} {log_posterior_} {path_}
    {random_sd_} {random_correlation_} {random_effect_} {ar_coef_} {inestimable_}
    {n_iter_} {converged_}
    {n_features_in_} {feature_names_in_}

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 50))
    >>> treated = X[:, 0] + rng.logistic(size=500) > 0
    >>> y = 2 * treated + X[:, 0] + rng.normal(size=500)
    >>> fit = sslzoo.SSLCausal().fit(X, y, treatment=treated)
    >>> round(fit.ate_), bool(fit.favoured_[0])
    (2, True)
    """

    family: str = "auto"
    heterogeneous: bool = False
    equal_variance: bool = True
    contrast: VectorLike | None = None
    confounders: ColumnsLike = None
    weight: float | str | None = None
    sigma: float | None = None
    scale_y: bool = True
    fit_intercept: bool = True
    # The rung that predicts best shrinks confounders and biases the effect, so none is tuned.
    tune: ClassVar[str] = "last"  # type: ignore[misc]
    cv: ClassVar[None] = None  # type: ignore[misc]

    _copies = 6
    _record = FitRecord(
        "causal",
        _STATE,
        {**RESULTS, "coef_": ("feature",), "ate_": ()},
        ("propensity_",),
        version=6,
        optional_row_results=("row_weights_",),
    )

    @all_or_nothing
    @documented(FIT)
    def fit(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        treatment: VectorLike | None = None,
    ) -> Self:
        """Choose the covariates to favour, find the posterior mode, and return the estimator.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            The covariates, measured before treatment. Leave the treatment itself out.
        y : array of shape (n_samples,)
            The outcome: continuous, or 0/1.
        {sample_weight}
        treatment : array of shape (n_samples,)
            Each row's arm, or its dose. It is required.
        """
        training, y = self._read_training(X, y, sample_weight, coding_for(self.fit_intercept))
        schema, table, weights = training
        p = schema.width
        values = read_vector(require_y(y), "y", table)
        if np.isin(rounded := whole(values), (0, 1)).all():
            values = rounded
        weights = weights * rows_compared(treatment, self.contrast, table)
        coding, dose = read_treatment(treatment, self.contrast, table, weights > 0)
        two_levels = coding.levels is not None
        joined = table._replace(values=np.column_stack([table.values, dose]))
        training = training._replace(table=joined, weights=weights)
        rows = self._rows(training, plain_rows(table, values), self.fit_intercept)
        if rows.gaps is not None:
            table = table._replace(values=rows.table.values[:, :p])
        refuse_treatment_column(table, dose, weights)
        self.family_ = self._read_family(np.where(weights > 0, values, 0.0))
        heterogeneous = options.flag(self.heterogeneous, "heterogeneous")
        if heterogeneous and not self.fit_intercept:
            raise ValueError("heterogeneous=True centres its products, so it needs fit_intercept.")
        self.favoured_, self.propensity_ = model_assignment(table, dose, weights, two_levels)
        if self.confounders is not None:
            self.favoured_ = np.isin(np.arange(p), schema.find(self.confounders, "confounders"))

        center = np.average(rows.table.values, 0, weights)
        binary = family_named(self.family_).has_trials
        basis = TreatmentBasis(
            schema, coding, binary, heterogeneous, center, self.favoured_.copy(), rows.table.values
        )
        if not options.flag(self.equal_variance, "equal_variance"):
            if not family_named(self.family_).quadratic or not two_levels or self.sigma is not None:
                raise ValueError(
                    "equal_variance=False needs two arms and a Gaussian outcome, and no sigma."
                )
            if self.autoregressive:
                raise ValueError("equal_variance=False cannot go with autoregressive errors.")
            rows = rows._replace(observed=rows.observed._replace(stratum=dose.astype(np.int64)))
        outcome = Outcome(self.family_, self.scale_y, self.sigma)
        with waiting("fitting"):
            search = self._search(Folds(None), rows)
            answer = fit_causal(rows, basis, outcome, self._prior(), self.weight, search)
        self._set_results(answer, rows)
        state = answer.state
        warn_on_misread_treatment(state)
        warn_on_uneven_effect(state)
        warn_on_poor_overlap(dose, self.propensity_, weights, two_levels)
        warn_on_leftover_confounding(state)

        self.weight_ = float(state.selection.powers[1])
        self.treatment_coef_ = float(self.coef_[p])
        if heterogeneous:
            self.interaction_coef_ = self.coef_[p + 1 :]
        self.coef_ = self.coef_[:p]
        self.support_ = self.support_[:p]
        self.path_.coef = self.path_.coef[:, :p]
        self.ate_ = self._mean_effect("ate")
        if two_levels:
            self.att_ = self._mean_effect("att")
        return self

    def _mean_effect(self, name: str) -> float:
        basis = self._state.basis
        weights = basis.populations()[name] * self._state.design.weights
        effects = training_effects(self._state, self._coefficients(None))
        return float(np.average(effects[0, 0], weights=weights))

    @cached_property
    def att_(self) -> float:
        """The average effect on the treated rows. A fit from an older file works it out here."""
        check_is_fitted(self)
        if self._state.basis.treatment.levels is None:
            raise AttributeError(_NO_TREATED)
        return self._mean_effect("att")

    def _read_family(self, y: Floats) -> str:
        family = options.choice(self.family, "family", ("auto", "gaussian", "binomial", "student"))
        if family == "auto":
            return "binomial" if np.isin(y, (0, 1)).all() else "gaussian"
        if family_named(family).has_trials:
            refuse(~np.isin(y, (0, 1)), y, "y must be 0/1 for the binomial family")
        return family

    def _posterior(self, lambda0: float | None = None) -> CausalPosterior:
        return CausalPosterior(self._state, lambda0, "causal", type(self).__name__)

    def _inclusion(self, group: Dataset) -> Inclusion:
        """Of the covariates and any products."""
        probability, selected, names, _, tested = super()._inclusion(group)
        others = np.delete(np.arange(len(names)), self._state.schema.width)
        names = [names[j] for j in others.tolist()]
        tested = np.asarray(tested)[others]
        return Inclusion(probability[others], selected[others], names, names, tested)

    def _coefficients(self, posterior: ResultLike | None) -> Coefficients:
        """Of the covariates, the treatment and any products."""
        beta, intercept, random = super()._coefficients(posterior)
        heterogeneous = self._state.basis.heterogeneous
        if posterior is None:
            rest = np.append(self.treatment_coef_, self.interaction_coef_ if heterogeneous else [])
            return Coefficients(np.concatenate([beta, rest[None, None]], -1), intercept, random)
        group = self._draws_of(posterior)
        products = [group["interaction"].values] if heterogeneous else []
        return Coefficients(
            np.concatenate([beta, group["tau"].values[..., None], *products], -1), intercept, random
        )

    def _with_treatment(self, table: Table, treatment: VectorLike | None) -> Floats:
        return np.column_stack([table.values, self._state.basis.treatment.read(treatment, table)])

    @documented(METHODS)
    def effect(
        self,
        X: TableLike,
        posterior: ResultLike | None = None,
        *,
        treatment: VectorLike | None = None,
    ) -> DataFrame:
        """The treatment effect for each row of X.

        It differs between rows only if the fit is `heterogeneous`, the outcome is binary, or the
        treatment has a random slope.

        Parameters
        ----------
        {X} {posterior}
        treatment : float or array of shape (n_samples,), optional
            Only for a dose and a binary outcome: the dose at which the probability's slope is
            taken. By default it is the mean dose.

        Returns
        -------
        pandas.DataFrame
            The mode's ``effect`` or, given a posterior, its ``mean``, ``sd``, and 95% interval from
            ``lower`` to ``upper``.
        """
        from sslzoo.report.frames import ResultFrame
        from sslzoo.report.summary import posterior_columns

        table = self._read_new(X)
        state = self._state
        if treatment is None:
            usual = np.full(len(table.values), state.basis.center[-1])
            rows = np.column_stack([table.values, usual])
        else:
            rows = self._with_treatment(table, treatment)
        draws = self._coefficients(posterior)

        def effects(block: slice) -> Floats:
            return effects_at(state, rows[block], table.take(block).clusters, draws)

        if posterior is None:
            return ResultFrame({"effect": effects(slice(None))[0, 0]}, index=table.pandas_index)
        names = ["mean", "sd", "lower", "upper"]

        def summaries(block: slice) -> Floats:
            columns = posterior_columns(effects(block), False)
            return np.column_stack([columns[name] for name in names])

        values = by_blocks(summaries, len(rows), draws.intercept.size)
        return ResultFrame(values, table.pandas_index, names)

    @documented(METHODS)
    def predict(
        self,
        X: TableLike,
        posterior: ResultLike | None = None,
        *,
        treatment: VectorLike | None = None,
    ) -> Floats:
        """The expected outcome of each row under a given treatment.

        Parameters
        ----------
        {X} {posterior} {treatment}
        """
        table = self._read_new(X)
        treated = table._replace(values=self._with_treatment(table, treatment))
        return expected(self._state, treated, plain_rows(table), self._coefficients(posterior))

    @documented(METHODS)
    def score(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        *,
        treatment: VectorLike | None = None,
    ) -> float:
        """R² of the mode's predictions. It says nothing of whether the effect is right.

        Parameters
        ----------
        {X} {y} {sample_weight} {treatment}
        """
        check_indexes(X, y=y, sample_weight=sample_weight)
        return float(r2_score(y, self.predict(X, treatment=treatment), sample_weight=sample_weight))

    @documented(DRAWS)
    def sample_predictive(
        self,
        posterior: ResultLike,
        X: TableLike,
        *,
        treatment: VectorLike | None = None,
        random_state: Seed = None,
    ) -> DataArray:
        """Draw a new outcome for each row of X, with this treatment, under each posterior draw.

        Parameters
        ----------
        {posterior} {X} {treatment} {random_state}

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        table = self._read_new(X)
        rows = self._with_treatment(table, treatment)

        def forecast(group: Dataset) -> Forecast:
            eta = self._state.predictor(rows, self._coefficients(group))
            return Forecast(eta, parameter_draws(self._state, group))

        given = plain_rows(table)._replace(stratum=1 * (rows[:, -1] == 1))
        treated = table._replace(values=rows)
        return self._new_responses(posterior, forecast, treated, given, random_state)

    @documented(SUMMARY)
    def summary(self, posterior: ResultLike | None = None, *, att: bool = False) -> DataFrame:
        """A table of the average treatment effect, in the row ``ate``, and of the coefficients.

        Parameters
        ----------
        {posterior}
        att : bool, default=False
            Add the row ``att``, if you want the average effect on those who were treated. It needs
            two arms.

        Returns
        -------
        pandas.DataFrame
            After the effects come the covariates, and any products of them with the treatment.
            ``coef`` and ``selected`` describe the mode. ``favoured`` marks the covariates that were
            favoured as confounders, whose high ``inclusion`` is no evidence of an effect.
        """
        from sslzoo.report.summary import feature_table, posterior_columns

        check_is_fitted(self)
        basis = self._state.basis
        p = basis.schema.width

        effects = {"ate": self.ate_}
        if options.flag(att, "att"):
            if basis.treatment.levels is None:
                raise ValueError(_NO_TREATED)
            effects["att"] = self.att_

        def after(first: Sequence[ArrayLike], values: np.ndarray) -> np.ndarray:
            """The effects' values, and then all but the treatment's."""
            return np.concatenate([np.stack(first, -1), np.delete(values, p, -1)], -1)

        columns = {
            "coef": after(list(effects.values()), self._coefficients(None).beta[0, 0]),
            "selected": after([True] * len(effects), self._state.selected),
            "favoured": after([False] * len(effects), basis.favoured_columns()),
        }
        if (group := None if posterior is None else self._draws_of(posterior)) is not None:
            if att and "att" not in group:
                raise ValueError("posterior has no draws of att. Sample again.")
            inclusion = basis.inclusion_draws(group).mean(axis=(0, 1))
            columns["inclusion"] = after([1.0] * len(effects), inclusion)
            drawn = [group[name].values for name in effects]
            columns |= posterior_columns(after(drawn, self._coefficients(group).beta))
        names = basis.names()
        rows = told_apart([*effects, *names[:p], *names[p + 1 :]], "covariate")
        return self._whole_summary(feature_table(rows, columns), group)
