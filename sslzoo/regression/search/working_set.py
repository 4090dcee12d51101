"""Working sets: the nonzero coefficients, and the zeros that most want to move."""

import math
from typing import NamedTuple

import numpy as np

from sslzoo.numerics.columns import Columns, column, column_dot, correlate
from sslzoo.numerics.compiled import Floats, Ints, kernel
from sslzoo.numerics.linalg import dot


class WorkingSet(NamedTuple):
    """Column numbers in increasing order, and their Gram matrix."""

    members: Ints
    gram: Floats


def empty_working_set() -> WorkingSet:
    """A working set with no columns."""
    return WorkingSet(np.empty(0, dtype=np.int64), np.empty((0, 0)))


class Screen(NamedTuple):
    """Xᵀr at some earlier residual r, from which most columns can be ruled out unseen."""

    residual: Floats
    score: Floats
    lengths: Floats  # ‖x_j‖


def new_screen(columns: Columns, norms: Floats) -> Screen:
    """A screen at the residual 0."""
    return Screen(np.zeros(columns.shape[1]), np.zeros(norms.size), np.sqrt(norms))


@kernel
def screen_scores(screen: Screen, columns: Columns, residual: Floats, level: Floats) -> Floats:
    """x_jᵀr wherever its size might pass level_j, and zero where it cannot.

    The bound is |x_jᵀr| ≤ |x_jᵀr₀| + ‖x_j‖ ‖r − r₀‖. When it leaves many columns in doubt, all are
    computed and r becomes the new r₀.
    """
    shift = residual - screen.residual
    drift = math.sqrt(dot(shift, shift))
    old = screen.score
    lengths = screen.lengths
    doubtful = 0
    for j in range(level.size):
        doubtful += abs(old[j]) + lengths[j] * drift > level[j]
    if 4 * doubtful > level.size:
        correlate(columns, residual, old)
        for i in range(residual.size):
            screen.residual[i] = residual[i]
        return old
    score = np.zeros(level.size)
    for j in range(level.size):
        if abs(old[j]) + lengths[j] * drift > level[j]:
            score[j] = column_dot(columns, j, residual, residual[:0])
    return score


@kernel
def choose_columns(beta: Floats, urgency: Floats) -> Ints:
    """The nonzeros of β, and the zeros of largest positive urgency, in increasing order."""
    room = max(16, int(np.count_nonzero(beta)) // 2)
    top = np.zeros(room)
    top_index = np.full(room, -1)
    for j in range(beta.size):
        # The margin makes the first of several copies of a column win, not rounding error.
        value = urgency[j] * (1.0 - 1e-9)
        if beta[j] == 0.0 and value > top[-1]:
            slot = room - 1
            while slot > 0 and top[slot - 1] < value:
                top[slot] = top[slot - 1]
                top_index[slot] = top_index[slot - 1]
                slot -= 1
            top[slot] = urgency[j]
            top_index[slot] = j
    chosen = beta != 0.0
    for j in top_index:
        if j >= 0:
            chosen[j] = True
    return np.flatnonzero(chosen)


@kernel
def regroup(previous: WorkingSet, columns: Columns, index: Ints) -> WorkingSet:
    """The working set of `index`, reusing the cross-products that `previous` holds."""
    old = np.full(index.size, -1)
    cursor = 0
    for a in range(index.size):
        while cursor < previous.members.size and previous.members[cursor] < index[a]:
            cursor += 1
        if cursor < previous.members.size and previous.members[cursor] == index[a]:
            old[a] = cursor
    gram = np.empty((index.size, index.size))
    for a in range(index.size):
        if old[a] >= 0:
            for b in range(a + 1):
                if old[b] >= 0:
                    gram[a, b] = gram[b, a] = previous.gram[old[a], old[b]]
            continue
        x = column(columns, index[a])
        for b in range(index.size):
            if b <= a or old[b] >= 0:
                gram[a, b] = gram[b, a] = column_dot(columns, index[b], x, x[:0])
    return WorkingSet(index, gram)
