"""A ridge regression on a changing subset of the columns, with every other column's score.

Adding or removing a member costs O(kp) for k members, plus O(np) the first time a column is
used. The mode's local moves and the Gibbs sampler's collapsed moves both run on it.
"""

from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns
from sslzoo.numerics.compiled import Bools, Floats, Ints, kernel
from sslzoo.numerics.linalg import add_scaled, dot
from sslzoo.numerics.views import View, cross_products, view_scores

_NEARLY_DEPENDENT = 1e-2  # a column with less than this share of its squared length left over

# A column with less than this share of its length outside the subset counts as dependent on it.
DEPENDENT = 1e-9


class Subset(NamedTuple):
    """The regression on members A with precision M = X_AᵀX_A + diag(ridge); updated in place."""

    size: Ints  # (1,): the number of members k; the next four arrays use their first k entries
    members: Ints
    ridge: Floats
    coef: Floats  # M⁻¹ X_Aᵀy
    inverse: Floats  # M⁻¹
    is_member: Bools
    score: Floats  # x_jᵀ(y − X_A coef), for non-members
    leftover: Floats  # ‖x_j‖² − x_jᵀX_A M⁻¹ X_Aᵀx_j, for non-members
    work: Floats
    cache: Floats  # rows Xᵀx_j for recently used columns j
    cached_row: Ints  # for each column its row of the cache, or −1
    cached_column: Ints  # for each row of the cache its column, or −1
    cursor: Ints  # (1,): the row that was filled last


def empty_subset(p: int, capacity: int) -> Subset:
    """Room for up to `capacity` members out of p columns."""
    return Subset(
        size=np.zeros(1, dtype=np.int64),
        members=np.zeros(capacity, dtype=np.int64),
        ridge=np.zeros(capacity),
        coef=np.zeros(capacity),
        inverse=np.zeros((capacity, capacity)),
        is_member=np.zeros(p, dtype=np.bool_),
        score=np.zeros(p),
        leftover=np.zeros(p),
        work=np.zeros(p),
        cache=np.empty((capacity, p)),
        cached_row=np.full(p, -1, dtype=np.int64),
        cached_column=np.full(capacity, -1, dtype=np.int64),
        cursor=np.full(1, -1, dtype=np.int64),
    )


@kernel
def reset(subset: Subset, score: Floats, norms: Floats) -> None:
    """Empty the subset and start from the scores Xᵀy. The cache stays valid."""
    subset.size[0] = 0
    for j in range(score.size):
        subset.is_member[j] = False
        subset.score[j] = score[j]
        subset.leftover[j] = norms[j]


@kernel
def subset_in_view(whole: Subset, view: View, y: Floats, norms: Floats) -> tuple[Subset, Floats]:
    """An empty subset of a view's columns, in the memory of one of them all, and their Xᵀy."""
    m = view.positions.size
    rows = len(whole.cache)
    # Short rows side by side touch far fewer pages of memory than the starts of long ones.
    cache = whole.cache.reshape(whole.cache.size)[: rows * m].reshape(rows, m)
    subset = Subset(
        whole.size, whole.members, whole.ridge, whole.coef, whole.inverse, whole.is_member[:m],
        whole.score[:m], whole.leftover[:m], whole.work[:m], cache, whole.cached_row[:m],
        whole.cached_column, whole.cursor,
    )  # fmt: skip
    score = np.empty(m)
    view_scores(view, y, score)
    subset.size[0] = 0
    subset.cursor[0] = -1
    subset.cached_column[:] = -1
    for i in range(m):
        subset.is_member[i] = False
        subset.cached_row[i] = -1
        subset.score[i] = score[i]
        subset.leftover[i] = norms[view.positions[i]]
    return subset, score


@kernel
def _cached_products(subset: Subset, columns: Columns | View, j: int) -> Floats:
    """Xᵀx_j. When it is not cached it replaces the oldest row that no member needs."""
    if subset.cached_row[j] < 0:
        row = subset.cursor[0]
        while True:
            row = (row + 1) % subset.cached_column.size
            old = subset.cached_column[row]
            if old < 0 or not subset.is_member[old]:
                break
        if old >= 0:
            subset.cached_row[old] = -1
        subset.cursor[0] = row
        subset.cached_row[j] = row
        subset.cached_column[row] = j
        cross_products(columns, j, subset.cache[row])
    return subset.cache[subset.cached_row[j]]


@kernel
def _combine_rows(subset: Subset, weights: Floats) -> Floats:
    """XᵀX_A weights, in the work array."""
    out = subset.work
    out[:] = 0.0
    for i in range(subset.size[0]):
        add_scaled(out, weights[i], subset.cache[subset.cached_row[subset.members[i]]])
    return out


@kernel
def _regress(subset: Subset, row: Floats, refine: bool) -> Floats:
    """M⁻¹ X_Aᵀx_j, from Xᵀx_j.

    A product with the inverse leaves a residual that grows with M's condition number. Among near
    copies, such as spectra, it would swamp their leftovers, and one step of refinement removes it.
    """
    k = subset.size[0]
    residual = np.empty(k)
    loading = np.empty(k)
    for i in range(k):
        residual[i] = row[subset.members[i]]
    for i in range(k):
        loading[i] = dot(residual, subset.inverse[i])
    if refine:
        for i in range(k):
            own = subset.cache[subset.cached_row[subset.members[i]]]
            residual[i] -= subset.ridge[i] * loading[i]
            for m in range(k):
                residual[i] -= own[subset.members[m]] * loading[m]
        for i in range(k):
            loading[i] += dot(residual, subset.inverse[i])
    return loading


@kernel
def add(subset: Subset, columns: Columns | View, j: int, ridge: float) -> None:
    """Make column j the last member. There must be room, and M must stay invertible."""
    k = subset.size[0]
    inverse = subset.inverse
    row = _cached_products(subset, columns, j)
    refine = subset.leftover[j] < _NEARLY_DEPENDENT * row[j]
    loading = _regress(subset, row, refine)
    if refine:  # and free the pivot from the rounding error of earlier updates
        subset.leftover[j] = row[j]
        for i in range(k):
            subset.leftover[j] -= loading[i] * row[subset.members[i]]
    pivot = max(subset.leftover[j], 0.0) + ridge
    coef = subset.score[j] / pivot

    explained = _combine_rows(subset, loading)
    score = subset.score
    leftover = subset.leftover
    reciprocal = 1.0 / pivot
    for m in range(score.size):
        partial = row[m] - explained[m]
        score[m] -= partial * coef
        leftover[m] -= partial * partial * reciprocal

    for i in range(k):
        subset.coef[i] -= loading[i] * coef
        add_scaled(inverse[i, :k], loading[i] * reciprocal, loading)
        inverse[i, k] = inverse[k, i] = -loading[i] * reciprocal
    inverse[k, k] = reciprocal
    subset.members[k] = j
    subset.ridge[k] = ridge
    subset.coef[k] = coef
    subset.is_member[j] = True
    subset.size[0] = k + 1


@kernel
def loadings_on(subset: Subset, position: int) -> Floats:
    """Each column's coefficient on one member when it is regressed on all of them."""
    return _combine_rows(subset, subset.inverse[position])


@kernel
def remove(subset: Subset, position: int) -> None:
    """Remove the member at `position`; the last member takes its place."""
    last = subset.size[0] - 1
    inverse = subset.inverse
    j = subset.members[position]
    pivot = 1.0 / inverse[position, position]
    step = subset.coef[position] * pivot
    loading = loadings_on(subset, position)
    score = subset.score
    leftover = subset.leftover
    for m in range(loading.size):
        score[m] += loading[m] * step
        leftover[m] += loading[m] * loading[m] * pivot
    # For the leaving column these identities avoid the cancellation in the updates above.
    score[j] = step
    leftover[j] = pivot - subset.ridge[position]

    leaving = inverse[position, : last + 1].copy()
    for i in range(last + 1):
        subset.coef[i] -= leaving[i] * step
        add_scaled(inverse[i, : last + 1], -leaving[i] * pivot, leaving)
    for i in range(last + 1):
        inverse[position, i] = inverse[last, i]
    for i in range(last + 1):
        inverse[i, position] = inverse[i, last]
    subset.members[position] = subset.members[last]
    subset.ridge[position] = subset.ridge[last]
    subset.coef[position] = subset.coef[last]
    subset.is_member[j] = False
    subset.size[0] = last
