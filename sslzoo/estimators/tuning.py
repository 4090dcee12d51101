"""Choosing among the fits on a path, by cross-validation or by BIC."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from scipy.special import gammaln
from sklearn.utils import Bunch
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.parallel import run_jobs


class Tuned:
    """An estimator with the option `tune`. `about` holds the candidates' rates and sizes."""

    n_jobs: int | None
    _is_fold = False

    def _fold(self) -> Self:
        """A copy to fit to some of the rows."""
        fold = copy.copy(self)
        fold._is_fold = True
        return fold

    def _tune_by_cv(
        self,
        about: Bunch,
        criterion: str,
        fold_loss: Callable[[Ints, Ints], Floats],
        splits: Iterable[tuple[Ints, Ints]],
        weights: Floats,
        n_convex: int = 0,
    ) -> int:
        loss, error, best = cross_validate(fold_loss, splits, weights, n_convex, self.n_jobs)
        self.tuning_ = Bunch(criterion=criterion, **about, loss=loss, std_error=error, best=best)
        return best

    def _tune_by_bic(self, about: Bunch, loss: Floats) -> int:
        error, best = np.zeros(loss.size), best_of(loss)
        self.tuning_ = Bunch(
            criterion="extended BIC", **about, loss=loss, std_error=error, best=best
        )
        return best

    @available_if(lambda self: "tune" in self.get_params(deep=False))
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


def cross_validate(
    fold_loss: Callable[[Ints, Ints], Floats],
    splits: Iterable[tuple[Ints, Ints]],
    weights: Floats,
    n_convex: int,
    n_jobs: int | None,
) -> tuple[Floats, Floats, int]:
    """Each candidate's held-out loss per unit of weight, its standard error, and the choice.

    `fold_loss(train, test)` gives the candidates' summed losses on the test rows. The first
    `n_convex` are convex fits. A rung of the ladder varies more from sample to sample and so wins
    by luck more often: it must beat the best of them by a standard error of the difference.
    """
    rows = np.arange(weights.size)
    folds = [(rows[train], rows[test]) for train, test in splits if weights[test].any()]
    if not folds:
        raise ValueError(
            "cv gave no split with a held-out row of positive weight. If it is a generator, an "
            "earlier fit may have used it up: pass a list."
        )
    jobs = ((fold_loss, train, test) for train, test in folds)
    sizes = np.array([weights[test].sum() for _, test in folds])
    losses = np.array(run_jobs(_in_fold, jobs, n_jobs)) / sizes[:, None]
    mean, error = _mean_and_error(losses, sizes)
    best = best_of(mean)
    if 0 < n_convex <= best:
        rival = best_of(mean[:n_convex])
        gain, doubt = _mean_and_error(losses[:, rival] - losses[:, best], sizes)
        best = rival if gain < doubt else best
    return mean, error, best


def _in_fold(fold_loss: Callable[[Ints, Ints], Floats], train: Ints, test: Ints) -> Floats:
    try:
        return fold_loss(train, test)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv: {error}") from error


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
