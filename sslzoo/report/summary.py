"""Summary tables."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from sslzoo.hints import Dataset, Names
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.report.frames import ResultFrame, index_of


def posterior_columns(draws: Floats, diagnose: bool = True) -> dict[str, Floats]:
    """Moments, the central 95% interval and diagnostics of a (chain, draw, k) array."""
    from sslzoo.report.diagnostics import mixing

    lower, upper = np.quantile(np.concatenate(draws), [0.025, 0.975], axis=0)
    columns = {
        "mean": draws.mean(axis=(0, 1)),
        "sd": draws.std(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
    }
    if diagnose:
        columns["r_hat"], columns["ess_bulk"] = mixing(draws)
    return columns


def feature_table(names: Names, columns: Mapping[str, ArrayLike]) -> ResultFrame:
    """A DataFrame with one row for each feature."""
    return ResultFrame(columns, index=index_of(names, "feature"))


def interval_table(
    names: Names, estimate: Floats, error: Floats, dof: float, alpha: float
) -> ResultFrame:
    """Student t intervals and two-sided p-values."""
    reach = -stdtrit(dof, 0.5 * alpha) * error
    centre = np.where(np.isfinite(error), estimate, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2.0 * stdtr(dof, -np.abs(centre / error))
    columns = {"estimate": estimate, "std_error": error, "lower": centre - reach}
    return feature_table(names, columns | {"upper": centre + reach, "p_value": p_value})


def coefficient_table(
    names: Names, coef: Floats, selected: Bools, group: Dataset | None
) -> ResultFrame:
    """One row for each feature: the mode, and the posterior group's summary if it is given."""
    columns: dict[str, ArrayLike] = {"coef": coef, "selected": selected}
    if group is None:
        return feature_table(names, columns)
    drawn = {"inclusion": group["inclusion"].values.mean(axis=(0, 1))}
    # Independent draws from an approximation would pass the diagnostics, and prove nothing.
    drawn |= posterior_columns(group["beta"].values, not group.attrs.get("approximate"))
    if "all_kept" in group.coords:  # condensed: the other columns have running means alone
        for key, values in drawn.items():
            drawn[key] = np.array(group.coords.get(f"all_{key}", np.full(coef.size, np.nan)))
            drawn[key][group["all_kept"].values] = values
    return feature_table(names, {**columns, **drawn})


def matrix_table(
    axes: Mapping[str, Names],
    column: str,
    mode: Floats,
    selected: Bools,
    group: Dataset | None,
    variable: str,
) -> ResultFrame:
    """`coefficient_table` for a matrix, with a row for each entry. `axes` names its two axes."""
    columns: dict[str, ArrayLike] = {column: mode.ravel(), "selected": selected.ravel()}
    if group is not None:
        draws = group[variable].values
        columns["inclusion"] = group["inclusion"].values.mean(axis=(0, 1)).ravel()
        columns |= posterior_columns(draws.reshape(*draws.shape[:2], mode.size))
    levels = [index_of(names) for names in axes.values()]
    return ResultFrame(columns, index=pd.MultiIndex.from_product(levels, names=list(axes)))


def support_table(members: Sequence[list[Hashable]], probabilities: Sequence[float]) -> ResultFrame:
    """One row for each list of names, numbered from 1."""
    columns = {
        "members": np.fromiter(members, dtype=object),
        "size": np.array([len(names) for names in members], dtype=np.int64),
        "probability": np.array(probabilities, dtype=float),
    }
    return ResultFrame(columns, index=pd.RangeIndex(1, len(members) + 1, name="support"))


def set_table(
    members: Sequence[list[Hashable]], probabilities: Sequence[float], correlations: Sequence[float]
) -> ResultFrame:
    """One row for each credible set, whose first member is its lead."""
    table = support_table(members, probabilities)
    table.index.name = "set"
    table["min_correlation"] = np.array(correlations, dtype=float)
    table["lead"] = pd.Series([names[0] for names in members], table.index, dtype=object)
    return table
