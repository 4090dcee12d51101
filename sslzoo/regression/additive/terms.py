"""The terms of an additive model: a basis for each column and each pair, fixed at fit time."""

from typing import NamedTuple

import numpy as np

from sslzoo.inputs.labels import UNSEEN
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.parts.splines import knots_for, natural_spline, require_basis_memory

_PAIR_SIZE = 2  # basis functions of each column in an interaction


class Margin(NamedTuple):
    """One column's basis, without the constant. A category's knots are its codes."""

    knots: Floats
    categorical: bool

    def __call__(self, x: Floats) -> Floats:
        if self.categorical or self.knots.size == 1:
            return 1.0 * (x[:, None] == self.knots[1:])
        return natural_spline(x, self.knots)[:, 1:]


class Pair(NamedTuple):
    """Products of two small bases, less their regression on a constant and the main effects."""

    first: int
    second: int
    overlap: Floats


class Terms(NamedTuple):
    """The main effects in the order of the columns, then the pairs."""

    margins: list[Margin]
    small: dict[int, Margin]
    pairs: list[Pair]
    center: Floats  # the training mean of each basis function
    term: Ints  # which term each basis function belongs to

    def expand(self, values: Floats) -> Floats:
        """The centred basis functions at some rows."""
        mains = [margin(x) for margin, x in zip(self.margins, values.T, strict=True)]
        small = {j: margin(values[:, j]) for j, margin in self.small.items()}
        pairs = []
        for r, s, overlap in self.pairs:
            products, lower = _products(mains, small, r, s)
            pairs.append(products - lower @ overlap)
        # The average level has the value 0 in every centred function that it is part of.
        unseen = (values == UNSEEN) & [margin.categorical for margin in self.margins]
        unseen = np.column_stack([unseen, *(unseen[:, r] | unseen[:, s] for r, s, _ in self.pairs)])
        return np.where(unseen[:, self.term], 0.0, np.hstack(mains + pairs) - self.center)


def _products(
    mains: list[Floats], small: dict[int, Floats], r: int, s: int
) -> tuple[Floats, Floats]:
    n = len(small[r])
    products = (small[r][:, :, None] * small[s][:, None]).reshape(n, -1)
    return products, np.hstack([np.ones((n, 1)), mains[r], mains[s]])


def build_terms(
    values: Floats, weights: Floats, size: int, categorical: list[int], pairs: list[tuple[int, int]]
) -> tuple[Terms, Floats]:
    """Terms with up to `size` functions for each numeric column, and their training values."""

    def margin(j: int, size: int) -> Margin:
        n_knots = len(values) if j in categorical else size + 1
        return Margin(knots_for(values[:, j], n_knots), j in categorical)

    margins = [margin(j, size) for j in range(values.shape[1])]
    paired = sorted({j for pair in pairs for j in pair})
    small = {j: margin(j, min(size, _PAIR_SIZE)) for j in paired}
    width = sum(basis.knots.size - 1 for basis in margins)
    width += sum((small[r].knots.size - 1) * (small[s].knots.size - 1) for r, s in pairs)
    require_basis_memory(len(values), width, size, "columns or interactions")
    blocks = [basis(x) for basis, x in zip(margins, values.T, strict=True)]
    small_blocks = {j: basis(values[:, j]) for j, basis in small.items()}
    fitted = []
    root = np.sqrt(weights)[:, None]
    for r, s in pairs:
        products, lower = _products(blocks, small_blocks, r, s)
        overlap = np.linalg.lstsq(lower * root, products * root, rcond=1e-10)[0]
        rest = products - lower @ overlap
        kept = np.abs(rest).max(axis=0) > 1e-8  # otherwise the main effects already hold it
        blocks.append(rest * kept)
        fitted.append(Pair(r, s, overlap))
    basis = np.hstack(blocks)
    center = np.average(basis, axis=0, weights=weights)
    term = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return Terms(margins, small, fitted, center, term), basis - center
