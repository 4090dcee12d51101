"""Warnings about a table whose columns are all modelled, and which is not what it is taken for."""

import warnings
from collections.abc import Collection

import numpy as np

from sslzoo.callers import users_level
from sslzoo.hints import Names, TableLike
from sslzoo.inputs.neighbours import series_correlation
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing

_DETERMINED = 1e-4  # the share of a column's variance that the others leave
_MOST_GAPS = 0.25  # the share of them in a row or a column that is checked
_MOST = 2000  # rows or columns that a check compares with each other


def _standardized(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    centred /= np.abs(centred).max(axis=0).clip(min=1e-300)
    return centred / centred.std(axis=0).clip(min=1e-300)


def warn_of_categories(data: TableLike, table: Table, ordinal: Collection[int]) -> None:
    """A pandas category with numbers for labels passes for a measurement, unless it is ordinal."""
    kinds = enumerate(getattr(data, "dtypes", []) if table.labels else [])
    others = [j for j, x in kinds if str(x) == "category" and j not in ordinal]
    many = [j for j in others if np.isfinite(np.unique(table.values[:, j])).sum() > 2]
    if many:
        warnings.warn(
            f"Column {listing(table.names[j] for j in many)} of Y is a category, and its labels "
            "are read as measurements. If they are, convert it to numbers. Otherwise drop it.",
            stacklevel=users_level(),
        )


def warn_if_covariance(values: Floats) -> bool:
    """Warn of a symmetric table, which is no sample of rows; say if it is one."""
    n, p = values.shape
    symmetric = n == p > 1 and bool(np.abs(values - values.T).max() <= 1e-6 * np.abs(values).max())
    if symmetric:
        warnings.warn(
            "Y is square and symmetric, like a correlation or covariance matrix, but is read as "
            "rows of data. Give the rows themselves, or use SSLGraphical.fit_covariance.",
            stacklevel=users_level(),
        )
    return symmetric


def warn_if_determined(values: Floats, names: Names, linked: Bools | None = None) -> bool:
    """Warn of a column that others determine, as parts do their total; say if there is one.

    Any column of a wide table is such a combination, so there it must be one of the few columns
    that a fit has `linked` it to.
    """
    n, p = values.shape
    rows = _standardized(values)
    if p <= min(n - 10, _MOST):
        variances, axes = np.linalg.eigh(rows.T @ rows / n)
        leftover = 1 / (axes**2 @ (1 / variances.clip(min=1e-15))) * n / (n - p)
    elif linked is not None:
        leftover = np.ones(p)
        for j in np.flatnonzero(linked.any(axis=1) & (linked.sum(axis=1) <= n - 10)):
            others = rows[:, linked[j]]
            leftover[j] = np.var(rows[:, j] - others @ np.linalg.lstsq(others, rows[:, j])[0])
    else:
        return False
    if (least := leftover.min()) < _DETERMINED:
        involved = np.argsort(leftover)[: np.count_nonzero(leftover < max(1e3 * least, 1e-9))]
        warnings.warn(
            f"One of the columns {listing(names[j] for j in involved)} of Y is a combination of "
            "the others, as a total or a share is. The fit then describes that arithmetic, and "
            "not the data. Drop one of them.",
            stacklevel=users_level(),
        )
    return bool(least < _DETERMINED)


def warn_of_wild_rows(values: Floats, positions: Ints | None = None) -> Floats:
    """Warn of a few rows that are far from the rest in most columns; return the rest.

    `positions` says where the rows stood in the user's table, if some were left out.
    """
    n, p = values.shape
    distance = np.abs(values - np.median(values, axis=0))
    usual = np.quantile(distance, 0.75, axis=0) / 1.15  # the sd, for a normal column
    if n < 20 or p < 5 or not usual.any():
        return values
    far = np.median(distance[:, usual > 0] / usual[usual > 0], axis=1)
    wild = np.flatnonzero((far > 6) | ((far > 2.5) & (np.ptp(values, axis=1) == 0)))
    if not 0 < wild.size <= max(3, 0.02 * n):
        return values
    named = wild if positions is None else positions[wild]
    warnings.warn(
        f"Row {listing(named)} of Y (counting from 0) is far from the others in most columns, like "
        "a failed measurement, and can decide the fit by itself. Check it, and drop it if so.",
        stacklevel=users_level(),
    )
    return np.delete(values, wild, axis=0)


def warn_of_heavy_tails(values: Floats, positions: Ints | None = None) -> None:
    """Warn if some rows are much larger than others, by Mardia's kurtosis without its inverse."""
    values = warn_of_wild_rows(values, positions)
    if len(values) < 30 or values.shape[1] < 2:
        return
    rows = _standardized(values[:_MOST] if values.shape[1] > _MOST else values)
    n, p = rows.shape
    gram = (rows.T @ rows if p <= n else rows @ rows.T) / n
    lengths = (rows**2).sum(axis=1)
    total = np.trace(gram)
    overlap = np.square(gram).sum()
    # For normal rows this is 1. It is the factor on the variance of a sample correlation.
    inflation = np.mean(lengths**2) / (total**2 + 2 * overlap + 1e-300)
    effective = total**2 / (overlap + 1e-300)
    if inflation > max(1.5, 1 + 5 * np.sqrt(8 / (n * effective * (effective + 2) + 1e-300))):
        warnings.warn(
            f"Y is far from normal: its rows differ so much in size that chance correlations have "
            f"{inflation:.2g} times the variance that the model expects, which brings in false "
            "links. Transform the columns, as by their logs or the normal scores of their ranks.",
            stacklevel=users_level(),
        )


def _repeated_rows(values: Floats) -> int:
    """How many rows are copies of others, if that is many, and far more than chance gives."""
    n, p = values.shape
    mixed = values * np.random.default_rng(0).random(p) / np.abs(values).max(axis=0).clip(1e-300)
    _, firsts, counts = np.unique(mixed.sum(axis=1), return_index=True, return_counts=True)
    if np.count_nonzero(counts > 1) < max(0.1 * counts.size, 3):
        return 0
    shares = (np.unique(x, return_counts=True)[1] / firsts.size for x in values[firsts].T[:_MOST])
    # The chance that two rows agree, were the columns independent.
    chance = np.prod([share @ share - 1.0 / firsts.size for share in shares])
    return n - counts.size if n**2 * chance < 1e-6 else 0


def warn_of_dependent_rows(values: Floats, whole: Floats | None = None) -> None:
    """Warn of rows that are entered twice, or that resemble their neighbours.

    If the values are residuals, `whole` has the columns of the data that they are from.
    """
    if len(values) < 20:
        return
    whole = values if whole is None else whole
    if copies := _repeated_rows(whole):
        warnings.warn(
            f"{copies} rows of Y are copies of others. Each counts as new evidence, which brings "
            "in false links and factors. Drop the repeats, unless they are separate observations.",
            stacklevel=users_level(),
        )
        return
    if (correlation := series_correlation(values, whole)) is not None:
        warnings.warn(
            f"The rows of Y are not independent: neighbouring rows have the correlation "
            f"{correlation:.2f}, which brings in false links and factors. For a time series, fit "
            "each row's change, or its residual from the row before. For clusters, subtract their "
            "means.",
            stacklevel=users_level(),
        )


def check_gaussian_rows(values: Floats, names: Names, linked: Bools | None = None) -> None:
    """All the checks of rows that a model takes to be multivariate normal."""
    if not warn_if_covariance(values) and not warn_if_determined(values, names, linked):
        warn_of_heavy_tails(values)
        warn_of_dependent_rows(values)


def check_filled_rows(filled: Floats, given: Floats, names: Names, measured: Bools) -> None:
    """The same, for centred rows with the means of their hidden cells, which were `given` as is.

    Only the `measured` columns need look normal, and only where they have few gaps.
    """
    rows = np.flatnonzero(np.isnan(given).mean(axis=1) <= _MOST_GAPS)
    columns = np.flatnonzero(measured & (np.isnan(given).mean(axis=0) <= _MOST_GAPS))
    if rows.size > 2 and columns.size:
        own = filled[np.ix_(rows, columns)]
        if warn_if_determined(own, [names[j] for j in columns.tolist()]):
            return
        warn_of_heavy_tails(own, rows)
    warn_of_dependent_rows(filled[rows], np.where(np.isnan(given), filled, given)[rows])
