"""The methods of a regression that read its terms' joint draws."""

import warnings
from typing import NamedTuple, Protocol

import numpy as np

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import DRAWS, documented
from sslzoo.hints import DataFrame, Dataset, Names, ResultLike
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.conclusions.correlations import term_correlations
from sslzoo.regression.conclusions.credible_sets import find_sets
from sslzoo.regression.conclusions.supports import likeliest_supports
from sslzoo.regression.state import AnyRegression


class RegressionFit(Protocol):
    """A fitted regression with one response."""

    @property
    def _state(self) -> AnyRegression: ...
    def _draws_of(self, posterior: ResultLike) -> Dataset: ...


class _Drawn(NamedTuple):
    """The terms that are tested and have draws."""

    terms: Ints
    names: Names
    chances: Floats  # (draws, terms)


def _drawn(fit: RegressionFit, posterior: ResultLike) -> _Drawn:
    group = fit._draws_of(posterior)
    basis = fit._state.basis
    names = basis.term_names()
    terms = np.arange(len(names))
    tested = fit._state.selection.tested()
    if "all_kept" in group.coords:  # condensed
        kept = group["all_kept"].values
        matters = tested & (group["all_inclusion"].values > 0.05)
        if missed := [names[j] for j in terms[matters & ~kept]]:
            warnings.warn(
                f"The posterior has no draws of {listing(missed)}, which may have effects and are "
                "ignored here. Sample again with them in keep=.",
                stacklevel=users_level(),
            )
        terms = terms[kept]
    chances = np.concatenate(basis.inclusion_draws(group))[:, tested[terms]]
    terms = terms[tested[terms]]
    return _Drawn(terms, [names[j] for j in terms.tolist()], chances)


@documented(DRAWS)
def credible_sets(
    self: RegressionFit,
    posterior: ResultLike,
    coverage: float = 0.95,
    *,
    min_correlation: float = 0.5,
) -> DataFrame:
    """For each signal, a small set of correlated columns of which at least one has an effect.

    Use it when columns are so correlated that the data cannot say which of them matters, so that
    none has a high inclusion probability. The sets do not overlap. In a model that selects groups
    or curves, those are the members. Unpenalised columns, and any whose draws `sample` did not
    keep, are in no set.

    Parameters
    ----------
    {posterior}
    coverage : float, default=0.95
        The least posterior probability that a set has a member with a real effect. Lower it for
        smaller sets, and to see weaker signals.
    min_correlation : float, default=0.5
        The least absolute correlation between any two members; for groups, the canonical
        correlation. A signal that would need a looser set is left out. Lower it to see those too.

    Returns
    -------
    pandas.DataFrame
        A row for each set, from the most probable down, numbered from 1. ``members`` is a list of
        names, likeliest first, ``lead`` is the first of them and ``size`` their number.
        ``probability`` and ``min_correlation`` are what the set reaches.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 20))
    >>> X[:, 1] = X[:, 0] + 0.01 * rng.standard_normal(100)
    >>> fit = sslzoo.SSLRegressor().fit(X, X[:, 0] + rng.standard_normal(100))
    >>> sets = fit.credible_sets(fit.sample(random_state=0, progress=False))
    >>> sorted(sets.loc[1, "members"])
    ['x0', 'x1']
    """
    from sslzoo.report.summary import set_table

    coverage = options.positive(coverage, "coverage", below=1)
    min_correlation = options.share(min_correlation, "min_correlation")
    terms, names, chances = _drawn(self, posterior)
    state = self._state
    sets = []
    if terms.size:
        # With many classes, each column has several coefficients.
        owners = state.selection.owners().reshape(state.design.columns.shape[0], -1)[:, 0]
        correlations = term_correlations(state.design, owners, terms)
        sets = find_sets(chances, correlations, coverage, min_correlation)
    return set_table(
        [[names[j] for j in found.members] for found in sets],
        [found.probability for found in sets],
        [found.min_correlation for found in sets],
    )


@documented(DRAWS)
def top_supports(self: RegressionFit, posterior: ResultLike, top: int = 10) -> DataFrame:
    """The most probable models, each as its *support*: the columns or groups with real effects.

    Unpenalised columns, and any whose draws `sample` did not keep, are not counted. Among many
    doubtful columns no one model is likely. A probability under about 10 / (number of draws) is
    then mostly the luck of the run.

    Parameters
    ----------
    {posterior}
    top : int, default=10
        How many models to list. Raise it if their probabilities add up to little.

    Returns
    -------
    pandas.DataFrame
        A row for each model, numbered from 1, with its ``members``, ``size`` and ``probability``.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((50, 4))
    >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
    >>> fit.top_supports(fit.sample(random_state=0, progress=False)).loc[1, "members"]
    ['x1']
    """
    from sslzoo.report.summary import support_table

    top = options.count(top, "top")
    _, names, chances = _drawn(self, posterior)
    found = likeliest_supports(chances, top)
    return support_table([[names[j] for j in x] for x, _ in found], [p for _, p in found])
