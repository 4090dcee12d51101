"""A treatment: two levels, coded 0 and 1, or a dose."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sslzoo.callers import users_level
from sslzoo.hints import LabelArray, VectorLike
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.labels import codes_in, factorize, match, read_labels
from sslzoo.inputs.tables import Table, aligned_vector, read_optional, read_vector, refuse_columns
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.options import listing


class Treatment(NamedTuple):
    """How a fit reads a treatment, and which of its values the effect compares."""

    levels: LabelArray | None  # (control, treated), or None for a dose
    contrast: tuple[float, float] | None  # as codes or doses; None for the slope in the dose

    def read(self, data: VectorLike | None, table: Table) -> Floats:
        """The codes or doses of the rows of a table, from one value or one for each row."""
        data = _require(data)
        if self.levels is None:
            return read_optional(data, "treatment", table, 0.0)
        return 1.0 * codes_in(data, self.levels, "treatment", table)


def _require(data: VectorLike | None) -> VectorLike:
    if data is None:
        raise ValueError("treatment is needed: pass treatment=, with a value for each row.")
    return data


def rows_compared(data: VectorLike | None, contrast: Any, table: Table) -> Bools:
    """Of three or more arms, given as text or a category, the rows of the two that are compared."""
    codes, arms = read_labels(_require(data), "treatment", table)
    category = str(getattr(data, "dtype", "")).lower().startswith(("categor", "enum"))
    if arms.size > 2 and (category or isinstance(arms[0], str)):
        named, others = match(contrast if np.shape(contrast) == (2,) else [], arms, "contrast")
        if named.size and not others:
            compared = np.isin(codes, named)
            warnings.warn(
                f"treatment has the arms {listing(arms)}. The {np.sum(~compared)} rows outside "
                f"the two in contrast are left out. If it is a dose, give it as numbers.",
                stacklevel=users_level(),
            )
            return compared
        if not isinstance(arms[0], str):
            warnings.warn(
                f"treatment is a category with the levels {listing(arms)}, and is read as a dose. "
                "To compare two arms, give contrast=(control, treated).",
                stacklevel=users_level(),
            )
    return np.ones(codes.size, dtype=bool)


def read_treatment(
    data: VectorLike | None, contrast: object, table: Table, counted: Bools
) -> tuple[Treatment, Floats]:
    """The training treatment, as the `counted` rows describe it, and each row's code or dose."""
    values = aligned_vector(_require(data), "treatment", table)
    codes, labels = factorize(values, "treatment")
    codes = np.where(counted, codes, codes[counted.argmax()])
    treatment = _describe(labels[np.unique(codes)], contrast, int(counted.sum()))
    return treatment, treatment.read(values if treatment.levels is None else labels[codes], table)


def _describe(levels: LabelArray, contrast: Any, n: int) -> Treatment:
    if contrast is not None:
        if np.shape(contrast) != (2,) or len(set(contrast)) < 2:
            raise ValueError(f"contrast must be two different treatment values; got {contrast!r}.")
        contrast = tuple(contrast)
    if levels.size == 1:
        raise ValueError(
            f"treatment has the one value {listing(levels)} in all {n} sample(s) of positive "
            "weight, so there is nothing to compare."
        )
    named = any(isinstance(level, str) for level in levels)
    if levels.size > 2:
        if named:
            raise ValueError(
                f"treatment has the levels {listing(levels)}. Keep the rows of two, name two in "
                "contrast, or give doses."
            )
        if contrast is None:
            return Treatment(None, None)
        low, high = read_vector(contrast, "contrast", Table(np.empty((2, 0)), None, None))
        return Treatment(None, (float(low), float(high)))
    if contrast is None and named:
        raise ValueError(
            f"treatment has the levels {listing(levels)}. Say which is the control, with "
            "contrast=(control, treated)."
        )
    order = [0, 1] if contrast is None else match(contrast, levels, "contrast")[0].tolist()
    if sorted(order) != [0, 1]:
        raise ValueError(f"contrast is {contrast!r}, but treatment has {listing(levels)}.")
    return Treatment(levels[order], (0.0, 1.0))


def refuse_treatment_column(table: Table, treatment: Floats, weights: Floats) -> None:
    """Name a column of X that is the treatment, in any units or coding."""
    rows = np.array(np.column_stack([table.values, treatment]).T, order="C")
    if standardize_rows(rows, weights, True, True)[1][-1] == 0:
        raise ValueError("treatment has one value in the rows of positive weight.")
    same = np.abs(rows[:-1] @ (rows[-1] * weights)) > (1.0 - 1e-10) * weights.sum()
    refuse_columns(same, table, "X", "is the treatment itself. Drop it from X")
