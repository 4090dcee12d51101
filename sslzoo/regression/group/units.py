"""What enters the model as one, and how the prior weighs the directions within it.

The prior of a unit is the same in every direction of its coefficients. So a direction along which
the unit's columns are given little variance is one in which its effect is expected to be small.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from sslzoo import options
from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.numerics.rounding import distinct
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.splines import principal_axes

B = TypeVar("B", bound=Basis)

_ROUNDING = 1e-4  # shares may have been written to a file with few digits
_FAR_FROM_WHOLE = 0.15  # a mean square of the gap to 1 that rules shares out at little cost


class TermColumns(NamedTuple):
    """The penalised columns of one term."""

    term: int
    members: Ints  # where they stand among the design's columns
    rows: Floats  # (members, rows)
    within: Ints  # where they stand among the term's basis functions
    scale: Floats  # what each of those functions was divided by

    def combine(self, functions: Floats) -> Floats:
        """Combinations of the term's basis functions, as combinations of these columns."""
        return functions[:, self.within] * self.scale


# The units of a term. Each is a matrix, whose rows combine the block's columns into the unit's.
Shaper = Callable[[TermColumns, Design, B], list[Floats]]


def blocks_of(design: Design, basis: Basis) -> Iterator[TermColumns]:
    """The block of each term that has penalised columns."""
    terms = basis.terms()
    by_term = np.argsort(terms, kind="stable")
    within = np.argsort(by_term) - terms[by_term].searchsorted(terms)
    codes = terms[design.penalized]
    order = np.argsort(codes, kind="stable")
    present, firsts = np.unique(codes[order], return_index=True)
    for term, members in zip(present.tolist(), np.split(order, firsts[1:]), strict=False):
        functions = design.penalized[members]
        rows = dense(design.columns)[members]
        yield TermColumns(term, members, rows, within[functions], design.scale[functions])


def balanced(combinations: Floats, rows: Floats, weights: Floats) -> Floats:
    """The same prior, but for its scale, on uncorrelated columns whose mean variance is 1."""
    variance, axes = principal_axes(combinations @ rows, weights)
    return axes.T @ combinations / np.sqrt(variance.mean())


def _levels(rows: Floats, weights: Floats) -> Floats | None:
    """If centred columns of two values code a factor, the indicators of all its levels."""
    if any(distinct(row).size > 2 for row in rows):
        return None
    at_top = rows > 0.5 * (rows.max(axis=1) + rows.min(axis=1))[:, None]
    _, firsts, level = np.unique(at_top, axis=1, return_index=True, return_inverse=True)
    # Levels that hardly repeat are no factor: a wide block tells every row apart.
    if firsts.size > min(len(rows) + 1, weights.sum() / 2):
        return None
    indicators = np.eye(firsts.size) - np.bincount(level.ravel(), weights) / weights.sum()
    solution, _, rank, _ = np.linalg.lstsq(rows[:, firsts].T, indicators, rcond=1e-9)
    return solution.T if rank == firsts.size - 1 else None


def _shares(rows: Floats) -> Floats | None:
    """If the columns are shares of a whole, as B-splines are, the shares themselves.

    Their sum is then at its largest on many rows. That gives away their common scale in any units,
    even for a column whose training rows reach only the foot of its peak.
    """
    ranges = np.ptp(rows, axis=1, keepdims=True)
    parts = (rows - rows.min(axis=1, keepdims=True)) / ranges
    enough = 2 * len(rows)
    # Shares are absent from some rows. Columns of a few values can reach a bound by chance.
    if np.count_nonzero(parts == 0) < enough or max(distinct(x).size for x in parts) <= enough:
        return None
    patterns = np.unique(parts, axis=1).T
    fitted = patterns @ np.linalg.lstsq(patterns, np.ones(len(patterns)))[0]
    if np.mean((1.0 - fitted) ** 2) > _FAR_FROM_WHOLE:
        return None
    # The sum is pushed up against 1, and then again on the rows where it came closest.
    slack = np.ones(len(patterns))
    factors = np.zeros(len(rows))
    for _ in range(3):
        pull = np.average(patterns, axis=0, weights=1.0 / (slack + 10 * _ROUNDING))
        solution = linprog(-pull, patterns, np.ones(len(patterns))).x
        if solution is None:
            return None
        factors = solution
        slack = 1.0 - patterns @ factors
    if factors.min() <= 0 or np.count_nonzero(slack < _ROUNDING) <= enough:
        return None
    return np.diag(factors / ranges.ravel())


def comparable(rows: Floats, weights: Floats, centred: bool) -> Floats:
    """Combinations of some columns whose coefficients should be alike in size.

    As a rule each column is divided by its range. Unlike its standard deviation, that does not
    magnify a column which is constant on most rows.
    """
    if not centred:
        return np.diag(1.0 / (rows.max(axis=1).clip(min=0) - rows.min(axis=1).clip(max=0)))
    if len(rows) > 1 and (levels := _levels(rows, weights)) is not None:
        return levels
    if len(rows) > 1 and (shares := _shares(rows)) is not None:
        return shares
    return np.diag(1.0 / np.ptp(rows, axis=1))


def group_units(block: TermColumns, design: Design, basis: Basis) -> list[Floats]:
    """The `Shaper` of a group of columns, which magnifies no direction."""
    combinations = comparable(block.rows, design.weights, design.has_intercept)
    return [balanced(combinations, block.rows, design.weights)]


def read_shaper(
    orthonormal: bool | None, lambda1: float | None, shaper: Shaper[B]
) -> Shaper[B] | None:
    """The model's shaper, or None if the options ask for orthonormal terms."""
    if orthonormal is None:
        orthonormal = lambda1 is not None
    return None if options.flag(orthonormal, "orthonormal") else shaper


def shaped_units(shaper: Shaper[B], design: Design, basis: B) -> tuple[csr_array, Ints, Ints]:
    """The matrix that makes the units' columns, where each unit starts in it, and its term."""
    values: list[Floats] = [np.zeros(0)]
    where = [np.zeros(0, dtype=np.int64)]
    widths = [0]
    starts = [0]
    terms = []
    for block in blocks_of(design, basis):
        for unit in shaper(block, design, basis):
            values.append(unit.ravel())
            where.append(np.tile(block.members, len(unit)))
            widths += [block.members.size] * len(unit)
            starts.append(starts[-1] + len(unit))
            terms.append(block.term)
    entries = (np.concatenate(values), np.concatenate(where), np.cumsum(widths))
    transform = csr_array(entries, shape=(starts[-1], design.penalized.size))
    return transform, np.array(starts, dtype=np.int64), np.array(terms, dtype=np.int64)
