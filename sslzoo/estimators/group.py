"""The spike-and-slab group LASSO estimator."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sslzoo.estimators.families import FamilyRegression
from sslzoo.estimators.grouped import GroupedRegression
from sslzoo.estimators.outcomes.grouped import GroupedGaussian
from sslzoo.inputs.responses import factorize
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints


@dataclass(kw_only=True, repr=False, eq=False)
class SSLGroup(GroupedRegression, FamilyRegression):
    """Regression in which groups of columns enter or leave together.

    Each group is made orthonormal, so that ‖β_g‖ is the standard deviation of its part of the
    linear predictor, whichever columns span it. With m its rank and Ψ(β | λ) ∝ λ^m exp(−λ‖β‖)::

        β_g ~ θ Ψ(√m λ1) + (1 − θ) Ψ(√m λ0),   θ ~ Beta(a, b)

    Parameters
    ----------
    groups : sequence or mapping, optional
        A label of any kind for each column, in order or by name. A group's columns need not be
        adjacent or independent. By default each column, or category, is its own group.
    lambda1 : float, default=2
        The slab rate.
    standardize : bool, default=True
        False leaves the columns in their own units and directions.
    **options
        Those of `SSLGeneralizedLinear`, except `theta_groups`. With G groups, by default a = 2
        and b = 1 + G/10.

    Attributes
    ----------
    groups_ : ndarray of shape (n_groups,)
        The distinct labels, sorted; by default the columns' names, in order.
    group_support_ : ndarray of bool, of shape (n_groups,)
        The selected groups. `support_` marks their columns.

    Notes
    -----
    The other attributes are those of `SSLGeneralizedLinear`. In a rank-deficient group `coef_`
    is the shortest solution for the standardised columns.
    """

    groups: Any = None

    _model_name: ClassVar[str] = "group"
    _axes: ClassVar[tuple[str, str]] = ("feature", "group")
    _gaussian_outcome: ClassVar[type] = GroupedGaussian

    def _expand(
        self, table: Table, weights: Floats, free: list[int]
    ) -> tuple[Table, Ints, list[int]]:
        if self.groups is None:
            self.groups_ = np.fromiter(self._schema.names, dtype=object)
            return table, self._schema.source, free
        codes, self.groups_ = factorize(self._schema.spread(self.groups, "groups"), "groups")
        return table, codes, free

    @property
    def _term_names(self) -> Sequence[Hashable]:
        return list(self.groups_)

    def _support(self, beta: Floats) -> Bools:
        self.group_support_, design = super()._support(beta), self._design
        return design.scatter(1.0 * self.group_support_[self._term[design.penalized]], 1.0) > 0

    def summary(self, posterior: Any = None) -> Any:
        """The table of `SSLRegressor.summary`, with each column's ``group``."""
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        if group is not None:
            inclusion = group["inclusion"].values[..., self._term]
            inclusion[..., self._design.unpenalized] = 1.0
            group = group.assign(inclusion=(group["beta"].dims, inclusion))
        table = coefficient_table(self._names, self.coef_, self.support_, group)
        table.insert(0, "group", self.groups_[self._term])
        return table
