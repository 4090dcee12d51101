"""What the two spline models share: choosing the size of the basis, and the sizes of its terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import SUMMARY, documented
from sslzoo.core.prior.slab import NARROWEST
from sslzoo.core.sampling.posterior import mean_of
from sslzoo.core.search.tuning import Search
from sslzoo.hints import DataFrame, ResultLike
from sslzoo.inputs.schema import SCHEMA
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.estimator import RegressionEstimator
from sslzoo.regression.fit import (
    Answer,
    ClimbedLadder,
    Parts,
    Rows,
    climb_regression,
    regression_bic,
    tune_regression,
)
from sslzoo.regression.group.selection import GroupSelection
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.state import R, RegressionState
from sslzoo.storage.fields import WHOLE, Array, ByRow, Field


@dataclass(frozen=True, eq=False)
class SplineBasis(Basis):
    """A basis with `size` degrees of freedom for each curve."""

    size: int
    training: Floats  # the rows of positive weight

    def column_sizes(self, coef: Floats, term_sizes: Floats) -> Floats:
        columns = np.unique(self.schema.source)  # all but those that name clusters
        return np.bincount(columns, term_sizes[: columns.size], self.schema.p).astype(float)

    def column_slopes(self, coef: Floats) -> Floats:
        used = np.isin(np.arange(self.schema.width), self.terms()[coef != 0])
        return np.where(used, np.nan, 0.0)


SPLINE_FIELDS: dict[str, Field | ByRow] = {
    "schema": SCHEMA,
    "size": WHOLE,
    "training": ByRow(Array("row", "spline input")),
}

_B = TypeVar("_B", bound=SplineBasis)


def sizes_to_try(
    n_basis: int | None, usual: Sequence[int], largest: int, weights: Floats
) -> list[int]:
    """The given size, or the usual ones up to the `largest` that the rows can tell apart."""
    if n_basis is not None:
        return [options.count(n_basis, "n_basis")]
    return [size for size in usual if size <= min(largest, weights.sum() / 4)] or [usual[0]]


def _would_saturate(
    state: RegressionState[SplineBasis, Response, GroupSelection], size: int
) -> bool:
    """Whether a fit's terms, at another size, would have coefficients for over half of the rows.

    A learned slab would keep them all, and BIC would reward a fit that all but interpolates.
    """
    needed = np.count_nonzero(state.top.beta) * size / state.basis.size
    return state.selection.prior.slab.learned and bool(needed > 0.5 * state.design.weights.sum())


def _rebate(state: RegressionState[SplineBasis, Response, GroupSelection]) -> float:
    """What BIC overcharges the coefficients, where a learned slab is only a few errors wide."""
    top = state.top
    if not top.slab.learned:
        return 0.0
    width = top.slab.limit / (NARROWEST * top.lambda1)  # in standard errors
    saved = np.log(state.design.weights.sum()) - 1.0 - np.log1p(width**2)
    return float(np.count_nonzero(top.beta) * max(saved, 0.0))


def fit_splines(
    rows: Rows,
    parts_of: Callable[[int], Parts[_B, R, GroupSelection]],
    sizes: Sequence[int],
    search: Search,
    undersmooth_from: float = np.inf,
) -> Answer[_B, R, GroupSelection]:
    """Fit the regression at the size that BIC chooses.

    From the size `undersmooth_from` on it takes one more, since bands do not allow for bias.
    """
    # Only the best trial and the one after it are kept, since each holds a whole basis.
    kept: list[ClimbedLadder[_B, R, GroupSelection]] = []
    least = np.inf
    since_best = 0
    for size in sizes:
        if kept and _would_saturate(kept[0].state, size):
            break
        trial = climb_regression(rows, parts_of(size), search)
        flat_cost = len(trial.state.design.flat) * np.log(rows.weights.sum())
        score = regression_bic(trial.state, [trial.state.top])[0] + flat_cost - _rebate(trial.state)
        since_best += 1
        if score < least - 1e-3 or not kept:
            kept = []
            least = score
            since_best = 0
        kept = [*kept, trial][:2]
        # An empty fit says little against a larger basis, which a wiggly signal may need.
        if since_best >= (2 if kept[0].state.top.beta.any() else 4):
            break
    climbed = kept[-1 if kept[0].state.basis.size >= undersmooth_from else 0]
    state, chosen, tuning = tune_regression(rows, climbed, search)
    at_mode = term_sizes(state, state.to_user(chosen.beta, chosen.flat).beta)
    return Answer(replace(state, term_sizes=at_mode), chosen, tuning)


def term_sizes(
    state: RegressionState[SplineBasis, Response, GroupSelection], coef: Floats
) -> Floats:
    """The sd over the training rows of each term's part of η. Leading axes are kept."""
    values = state.basis.features(state.basis.training)
    terms = state.basis.terms()
    out = np.zeros((*coef.shape[:-1], state.selected.size))
    used = coef.any(axis=tuple(range(coef.ndim - 1)))
    for g in np.unique(terms[used & (terms >= 0)]):
        part = coef[..., terms == g]
        covariance = np.cov(values[:, terms == g].T, aweights=state.design.weights, ddof=0)
        out[..., g] = np.sqrt(np.abs((part @ np.atleast_2d(covariance) * part).sum(axis=-1)))
    return out


@documented(SUMMARY)
def summary(
    self: RegressionEstimator[SplineBasis, Response, GroupSelection],
    posterior: ResultLike | None = None,
) -> DataFrame:
    """A table with one row for each term: a column's function or curve, or an interaction.

    Parameters
    ----------
    {posterior}

    Returns
    -------
    pandas.DataFrame
        ``size`` is the standard deviation, over the training rows, of the term's part of the
        linear predictor at the mode, and ``selected`` says whether it is in the mode. A posterior's
        mean, interval and diagnostics are those of the size.
    """
    from sslzoo.report.summary import feature_table, posterior_columns

    check_is_fitted(self)
    state = self._state
    columns: dict[str, np.ndarray] = {"size": state.term_sizes, "selected": state.selected}
    if (group := None if posterior is None else self._draws_of(posterior)) is not None:
        columns["inclusion"] = mean_of(group, "inclusion")
        columns |= posterior_columns(term_sizes(state, group["beta"].values))
    return self._whole_summary(feature_table(state.basis.term_names(), columns), group)
