"""The search for a mode, and the choice among the fits on its path by cross-validation or BIC."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln
from sklearn.base import BaseEstimator
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.docstrings import METHODS, documented
from sslzoo.core.search.ladder import Ladder
from sslzoo.hints import Axes, FoldsLike, LadderLike
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.parallel import run_jobs
from sslzoo.progress import counting, finished

# From the training and test rows of a fold, each candidate's summed loss on the test rows.
FoldLoss = Callable[[Ints, Ints], Floats]
Splits = Iterable[tuple[Ints, Ints]]


class Folds(NamedTuple):
    """The option `cv`, and what a splitter is told of the rows."""

    cv: FoldsLike
    y: Floats | Ints | None = None
    stratified: bool = False  # a number of folds then keeps the shares of y's values
    groups: Ints | None = None  # a number of folds then keeps each group together

    def split(self, X: Floats) -> Splits:
        """The training and test rows of each fold."""
        if self.groups is None:
            return check_cv(self.cv, self.y, classifier=self.stratified).split(X, self.y)
        splitter = GroupKFold(self.cv) if isinstance(self.cv, Integral) else check_cv(self.cv)
        return splitter.split(X, self.y, self.groups)


class Search(NamedTuple):
    """Which rates to fit, how precisely, and how to choose among the fits."""

    ladder: Ladder
    tune: str
    folds: Folds
    tol: float
    max_iter: int
    n_jobs: int | None

    def ladder_above(self, slab_rate: float) -> Ladder:
        """The ladder, unless it ends at a spike that is wider than the slab that it starts with.

        A learned slab would give way to any spike, even to a scale that was mistaken for a rate.
        """
        least = min(slab_rate, 1.0)
        if self.ladder is not None and (top := np.max(self.ladder)) < least:
            raise ValueError(
                f"lambda0 must be at least {least:.3g} beside a learned slab; got {top:g}. It is "
                "a rate, the reciprocal of a scale, so a narrow spike needs a large number."
            )
        return self.ladder


def read_search(
    lambda0: LadderLike,
    lambda1: float | None,
    tune: str,
    folds: Folds,
    tol: float,
    max_iter: int,
    n_jobs: int | None,
) -> Search:
    """Check the options of a search. A `lambda1` of None is learned, below any spike rate."""
    return Search(
        options.ladder(lambda0, 0.0 if lambda1 is None else options.positive(lambda1, "lambda1")),
        options.choice(tune, "tune", ("last", "cv", "bic")),
        folds,
        options.positive(tol, "tol"),
        options.count(max_iter, "max_iter"),
        n_jobs,
    )


class Contenders(NamedTuple):
    """The fits to choose among."""

    lambda0: Floats
    lambda1: Floats
    n_selected: Ints

    def by_bic(self, loss: Floats) -> Bunch:
        """``tuning_``, given each one's `extended_bic`."""
        return self._report("extended BIC", loss, np.zeros(loss.size), best_of(loss))

    def by_cv(
        self,
        criterion: str,
        loss: FoldLoss,
        X: Floats,
        weights: Floats,
        search: Search,
        n_convex: int = 0,
    ) -> Bunch:
        """``tuning_``, from each one's held-out loss for a unit of weight.

        The first `n_convex` are convex fits. A rung of the ladder varies more from sample to sample
        and so wins by luck more often: it must beat the best of them by a standard error of the
        difference.
        """
        rows = np.arange(weights.size)
        splits = search.folds.split(X)
        folds = [(rows[train], rows[test]) for train, test in splits if weights[test].any()]
        if not folds:
            raise ValueError(
                "cv gave no split with a held-out row of positive weight. If it is a generator, an "
                "earlier fit may have used it up: pass a list."
            )
        jobs = ((loss, train, test) for train, test in folds)
        sizes = np.array([weights[test].sum() for _, test in folds])
        with counting("folds", len(folds)):
            losses = np.array(run_jobs(_in_fold, jobs, search.n_jobs)) / sizes[:, None]
        mean, error = _mean_and_error(losses, sizes)
        best = best_of(mean)
        if 0 < n_convex <= best:
            rival = best_of(mean[:n_convex])
            gain, doubt = _mean_and_error(losses[:, rival] - losses[:, best], sizes)
            best = rival if gain < doubt else best
        return self._report(criterion, mean, error, best)

    def _report(self, criterion: str, loss: Floats, error: Floats, best: int) -> Bunch:
        return Bunch(criterion=criterion, **self._asdict(), loss=loss, std_error=error, best=best)


def _in_fold(fold_loss: FoldLoss, train: Ints, test: Ints) -> Floats:
    try:
        return fold_loss(train, test)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv: {error}") from error
    finally:
        finished("folds")


def _mean_and_error(losses: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.average(losses, axis=0, weights=sizes)
        variance = np.average((losses - mean) ** 2, axis=0, weights=sizes)
    return mean, np.sqrt(variance / max(sizes.size - 1, 1))


def extended_bic(
    deviance: Floats, terms: Ints, units: Ints, n: float, p: int, responses: int = 1
) -> Floats:
    """deviance + terms · log n + 2γ log C(p, units), of Chen and Chen (2008).

    γ = 1 − log n / (2 log p), the least that is consistent, and 0 when p ≤ √n, which gives the
    ordinary BIC. That one would choose a saturated fit whenever p > n. Fits with more than n/2
    terms for each response are ruled out for the same reason.
    """
    gamma = max(0.0, 1.0 - 0.5 * math.log(n) / math.log(p)) if p > 1 else 0.0
    choices = gammaln(p + 1) - gammaln(units + 1) - gammaln(p - units + 1)
    score = deviance + terms * math.log(n) + 2.0 * gamma * choices
    return np.where(terms <= max(0.5 * n * responses, terms.min()), score, np.inf)


def best_of(loss: Floats) -> int:
    """The least loss. Of losses that differ by rounding alone, the last: the narrowest spike."""
    least = np.nanmin(loss)
    return int(np.flatnonzero(loss <= least + 1e-6 * abs(least))[-1])


@documented(METHODS)
def plot_tuning(self: BaseEstimator, ax: Axes | None = None) -> Axes:
    """Plot the criterion of ``tune="cv"`` or ``"bic"`` against model size; return the axes.

    Parameters
    ----------
    {ax}
    """
    from sslzoo.report import plots

    check_is_fitted(self)
    if (tuning := vars(self).get("tuning_")) is None:
        raise ValueError('Nothing was tuned. Fit with tune="cv" or tune="bic".')
    return plots.plot_tuning(tuning, ax)
