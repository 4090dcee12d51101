"""What the estimators that select whole groups of coefficients share."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Draws
from sslzoo.core.ladder import ConvexClimber, Ladder
from sslzoo.estimators.regression import SparseRegression
from sslzoo.inputs.design import Design
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.regression.group.prior import GroupPrior, group_norms, group_slab_probabilities
from sslzoo.regression.splines import orthonormal_blocks


@dataclass(kw_only=True, repr=False, eq=False)
class GroupedRegression(SparseRegression):
    """A regression on basis functions of X, each of which belongs to one *term*."""

    lambda1: float = 2.0

    @abstractmethod
    def _expand(
        self, table: Table, weights: Floats, free: list[int]
    ) -> tuple[Table, Ints, list[int]]:
        """Fix the basis: its training values, each function's term, and the unpenalised ones.

        `free` holds the unpenalised columns of X. The term −1 is never reported.
        """

    @property
    @abstractmethod
    def _term_names(self) -> Sequence[Hashable]:
        """The names of the terms."""

    def _make_design(self, table: Table, weights: Floats) -> Design:
        basis, self._term, free = self._expand(table, weights, self._free_columns())
        self._basis_names, design = basis.names, self._standardized(basis, weights, free)
        codes = self._term[design.penalized]
        rotation, self._starts, self._present = orthonormal_blocks(
            design.columns, codes, weights, self.standardize
        )
        return design._replace(columns=rotation @ design.columns, rotation=rotation)

    def _make_prior(self) -> tuple[Any, Floats]:
        prior, theta = self._mixing_prior(np.zeros(self._present.size, dtype=np.int64), 1)
        return GroupPrior(*prior, self._starts), theta

    def _selected(self, beta: Floats) -> Bools:
        return group_norms(beta, self._starts) > 0

    def _by_term(self, values: Floats) -> Floats:
        """A value for every term from those of the penalised ones; 1 for an unpenalised term."""
        out = np.zeros((*values.shape[:-1], len(self._term_names)))
        always = self._term[self._design.unpenalized]
        out[..., always[always >= 0]] = 1.0
        out[..., self._present] = values
        return out

    def _support(self, beta: Floats) -> Bools:
        self._term_support = self._by_term(1.0 * self._selected(beta)) > 0
        return self._term_support

    def _scattered(self, beta: Floats, rng: Generator) -> Floats:
        sizes, active = np.diff(self._starts), self._selected(beta)
        spread = np.abs(beta).sum() / np.count_nonzero(beta) if active.any() else 0.1
        strangers = rng.random(sizes.size) * sizes.size < 0.5 * active.sum() + 1
        kept = rng.integers(2, size=sizes.size) * rng.uniform(0, 2, sizes.size)
        return beta * kept.repeat(sizes) + spread * strangers.repeat(sizes) * rng.standard_normal(
            beta.size
        )

    def _inclusion(self, beta: Floats, theta: Floats, lambda0: float) -> Floats:
        prior = self._prior._replace(lambda0=lambda0)
        return self._by_term(group_slab_probabilities(beta, theta, prior))

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        inclusion = np.append(posterior["inclusion"].values.mean(axis=(0, 1)), 1.0)
        return {self._axes[0]: inclusion[self._term]}

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        names = self._basis_names, self._term_names
        return super()._coordinates() | dict(zip(self._axes, names, strict=True))

    def _layout(self) -> list[Any]:
        return [self._term + 2]

    def _model(self, lambda0: float) -> tuple[Any, dict[str, Any]]:
        model, arguments = super()._model(lambda0)
        codes = np.arange(self._present.size).repeat(np.diff(self._starts))
        return model, arguments | {"groups": tuple(codes.tolist())}

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        sizes = group_norms(np.array([rung.beta for rung in self._rungs]), self._starts)
        names = self._term_names
        return sizes, [names[g] for g in self._present], "standardised size of the term"

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        return group["inclusion"].values.mean(axis=(0, 1)), self._term_support, self._term_names


@dataclass(kw_only=True, repr=False, eq=False)
class SplineRegression(GroupedRegression):
    """A grouped regression whose basis has a size, chosen by BIC unless it is given."""

    n_basis: int | None = None

    _sizes: ClassVar[tuple[int, ...]]
    # From this size on, take one size more than BIC's: bands do not allow for the basis's bias.
    _undersmooth_from: ClassVar[float] = np.inf

    @abstractmethod
    def _largest_size(self, table: Table) -> int:
        """The size beyond which these rows give nothing new."""

    def _make_design(self, table: Table, weights: Floats) -> Design:
        self._training = np.array(table.values)
        return super()._make_design(table, weights)

    def _climb(
        self, table: Table, response: Draws, weights: Floats, ladder: Ladder
    ) -> ConvexClimber[Any]:
        if self.n_basis is not None:
            self.n_basis_ = options.count(self.n_basis, "n_basis")
            return super()._climb(table, response, weights, ladder)
        largest = min(
            self._largest_size(table._replace(values=table.values[weights > 0])), weights.sum() / 4
        )
        # Only the best trial and the one after it are kept, since each holds a whole basis.
        kept: list[tuple[Any, ConvexClimber[Any]]] = []
        least, worse = np.inf, 0
        for size in [size for size in self._sizes if size <= largest] or self._sizes[:1]:
            trial = copy.copy(self)
            trial.n_basis_ = size
            climber = super(SplineRegression, trial)._climb(table, response, weights, ladder)
            flat_cost = len(trial._design.flat) * np.log(weights.sum())
            score, worse = trial._bic(trial._rungs[-1:])[0] + flat_cost, worse + 1
            if score < least - 1e-3 or not kept:
                kept, least, worse = [], score, 0
            kept = [*kept, (trial, climber)][:2]
            # An empty fit says little against a larger basis, which a wiggly signal may need.
            if worse >= (2 if kept[0][0]._rungs[-1].beta.any() else 4):
                break
        chosen, climber = kept[-1 if kept[0][0].n_basis_ >= self._undersmooth_from else 0]
        self.__dict__.update(vars(chosen))
        return climber

    def _publish(self, chosen: Any) -> None:
        super()._publish(chosen)
        self._mode_sizes = self._term_sizes(self.coef_)

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each term.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds ``inclusion``, the posterior inclusion probability, and the ``mean``, ``sd``,
            95% interval and diagnostics of the term's size.

        Returns
        -------
        pandas.DataFrame
            ``size`` is the standard deviation, over the training rows, of the term's part of the
            linear predictor at the mode, and ``selected`` says whether it is in the mode.
        """
        from sslzoo.report.summary import feature_table, posterior_columns

        check_is_fitted(self)
        columns = {"size": self._mode_sizes, "selected": self._term_support}
        if posterior is not None:
            group = self._draws_of(posterior)
            columns["inclusion"] = group["inclusion"].values.mean(axis=(0, 1))
            columns |= posterior_columns(self._term_sizes(group["beta"].values))
        return feature_table(self._term_names, columns)

    def _term_sizes(self, coef: Floats) -> Floats:
        basis, weights = self._features(self._training), self._design.weights
        out = np.zeros((*coef.shape[:-1], len(self._term_names)))
        used = coef.any(axis=tuple(range(coef.ndim - 1)))
        for g in np.unique(self._term[used & (self._term >= 0)]):
            part = coef[..., self._term == g]
            covariance = np.cov(basis[:, self._term == g].T, aweights=weights, ddof=0)
            out[..., g] = np.sqrt(np.abs((part @ np.atleast_2d(covariance) * part).sum(axis=-1)))
        return out
