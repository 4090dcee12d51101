"""The inner products of grouped columns, as both searches among sets of groups need them."""

import numpy as np

from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares


class GroupProducts:
    """Group g is the columns starts[g] to starts[g + 1]."""

    def __init__(self, problem: LeastSquares, starts: Ints) -> None:
        self.starts = starts
        self.sizes = np.diff(starts)
        self.columns = dense(problem.columns)
        self.score = self.columns @ problem.y
        self.known: dict[int, Floats] = {}
        # Groups of one size are scored together: their numbers, columns, and Gram matrices.
        self.batches = []
        for size in np.unique(self.sizes):
            groups = np.flatnonzero(self.sizes == size)
            index = starts[groups, None] + np.arange(size)
            rows = self.columns[index]
            self.batches.append((groups, index, rows @ rows.mT))

    def cross(self, active: Bools, index: Ints | slice) -> Floats:
        """Some columns of X_AᵀX, where A is the active groups."""
        groups = np.flatnonzero(active).tolist()
        for g in groups:
            if g not in self.known:
                self.known[g] = self.columns[self.starts[g] : self.starts[g + 1]] @ self.columns.T
        return np.vstack([self.score[None][:0, index], *(self.known[g][:, index] for g in groups)])
