"""The method `impute`, which every regression names in its body."""

from typing import Protocol

from sslzoo.core.docstrings import METHODS, documented
from sslzoo.core.estimator import SSLEstimator
from sslzoo.hints import DataFrame, LabelArray, ResultLike, TableLike
from sslzoo.incomplete.columns.sampling import imputed
from sslzoo.incomplete.columns.table import IncompleteTable
from sslzoo.inputs.gaps import filled_table
from sslzoo.inputs.schema import Schema
from sslzoo.numerics.compiled import Ints


class _State(Protocol):
    @property
    def schema(self) -> Schema: ...
    @property
    def gaps(self) -> IncompleteTable | None: ...
    @property
    def kept(self) -> Ints: ...


@documented(METHODS)
def impute(
    self: SSLEstimator[_State], X: TableLike, posterior: ResultLike | None = None
) -> DataFrame | LabelArray:
    """A copy of X with its gaps filled, for a fit with ``missing="model"``.

    A number gets its mean given the rest of its row, rounded if the column had only whole numbers.
    A category or a column of two values gets its likeliest one. A fit to the filled table would
    be overconfident, so use it to look at the gaps, and not for inference.

    Parameters
    ----------
    {X}
    posterior : result of `sample`, optional
        Give it with the table that was fitted, to use each row's response too. Other rows have no
        response, so it does not change them.

    Returns
    -------
    DataFrame or ndarray
        A DataFrame keeps its index, its columns and their types. Anything else gives an array.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 1)) + 0.1 * rng.standard_normal((100, 2))  # near copies
    >>> fit = sslzoo.SSLRegressor(missing="model").fit(X, X[:, 0] + rng.standard_normal(100))
    >>> fit.impute([[2.0, np.nan]]).round()
    array([[2., 2.]])
    """
    values = self._read_new(X).values
    state = self._state
    if state.gaps is None:
        raise ValueError('impute needs a model of the columns. Fit with missing="model".')
    if posterior is not None:
        self._draws_of(posterior)
    filled = imputed(state.gaps, state.kept, values, posterior)
    return filled_table(X, state.schema, values, filled)
